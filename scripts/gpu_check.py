"""Compile the kernels for an H100 with XLA, without a GPU, and report what came out.

Needs JAX's CUDA plugin and ptxas; `make gpu-check` installs both. Nothing is executed.
"""

import collections
import functools
import os
import re
import sys

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
from jax.experimental import topologies

import impliedvol_jax as iv

OPTIONS = 2**20
# An H100 SXM, in the fields of XLA's GpuTargetConfigProto.
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "memory_bandwidth": 3_350_000_000_000,
    "device_memory_size": 80 * 2**30,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_core_limit": 2048,
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}


def kernels():
    """Name, function, number of real arguments, and whether it takes is_call."""
    for model in ("black", "bachelier", "bsm"):
        for name in ("implied_vol", "price"):
            yield f"{model}.{name}", getattr(getattr(iv, model), name), 4, True
    yield "black.total_vol", iv.black.total_vol, 2, False
    yield "lognormal_to_normal", iv.lognormal_to_normal, 4, False
    yield "normal_to_lognormal", iv.normal_to_lognormal, 4, False
    for name, count, orders in (
        ("gao_lee", 2, {"terms": 1, "iterations": 1}),
        ("gao_lee", 2, {"terms": 2, "iterations": 3}),
        ("grunspan", 2, {"order": 3}),
        ("lognormal_to_normal", 4, {"order": 2}),
        ("normal_to_lognormal", 4, {"order": 2}),
    ):
        function = functools.partial(getattr(iv.asymptotics, name), **orders)
        yield f"asymptotics.{name} {', '.join(map(str, orders.values()))}", function, count, False


def main():
    jax.config.update("jax_enable_x64", True)
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" gpu_device_info {{ {fields} }}'
    topology = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1")
    sharding = jax.NamedSharding(jax.sharding.Mesh(topology.devices, "gpu"), jax.P())
    print("| Function | Type | Kernels | Temporary bytes | Adds, multiplies | Divisions, roots |")
    print("|---|---|---|---|---|---|")
    failures = []
    for name, function, count, has_flag in kernels():
        for dtype in (np.float64, np.float32):
            types = [dtype] * count + [bool] * has_flag
            args = [jax.ShapeDtypeStruct((OPTIONS,), each, sharding=sharding) for each in types]
            compiled = jax.jit(function).lower(*args).compile()
            operations = collections.Counter(
                re.findall(r" ([a-z-]+)\(%?[\w.-]", compiled.as_text())
            )
            launches = sum(operations[op] for op in ("fusion", "while", "custom-call"))
            temporary = compiled.memory_analysis().temp_size_in_bytes
            cheap = sum(operations[op] for op in ("add", "subtract", "multiply"))
            costly = sum(operations[op] for op in ("divide", "sqrt", "rsqrt"))
            print(
                f"| `{name}` | {dtype.__name__} | {launches} | {temporary} | {cheap} | {costly} |"
            )
            if (launches != 1 or temporary) and not name.endswith(".price"):  # shown for scale
                failures.append(name)
    if failures:
        sys.exit(f"not one kernel without temporaries: {', '.join(failures)}")


if __name__ == "__main__":
    main()
