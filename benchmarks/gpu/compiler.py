"""Compiling for an H100 with XLA, and reading what came out. Nothing is executed.

It needs JAX's CUDA plugin and ptxas, but no GPU.
"""

import functools
import re
from typing import NamedTuple

import jax
from jax.experimental import topologies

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


class Cost(NamedTuple):
    """What a program asks of the GPU, or the most that it may ask."""

    kernels: int
    blocks: int  # of options, which run one after another
    trips: int  # of the other loops in one block; a loop that ends on the data counts once
    megabytes: float  # of temporaries

    def excesses(self, budget):
        return [name for name, a, b in zip(self._fields, self, budget, strict=True) if a > b]


@functools.cache
def _on_h100():
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" gpu_device_info {{ {fields} }}'
    topology = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1")
    return jax.NamedSharding(jax.sharding.Mesh(topology.devices, "gpu"), jax.P())


def cost_on_h100(function, arguments):
    """The cost of a function under ``jit``, for arguments of these shapes and types."""
    placed = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=_on_h100()) for x in arguments]
    options = {"xla_gpu_autotune_level": 0}  # tuning would run the kernels
    compiled = jax.jit(function, compiler_options=options).lower(*placed).compile()
    return Cost(
        *count_work(compiled.as_text()), compiled.memory_analysis().temp_size_in_bytes / 1e6
    )


def count_work(module):
    """The kernels, blocks and other loop trips in the text of an optimised HLO module."""
    found = re.findall(r"^(ENTRY )?%([\w.-]+) \(.*?\{\n(.*?)^\}", module, re.MULTILINE | re.DOTALL)
    lines = {name: body.splitlines() for _, name, body in found}

    def walk(name):
        kernels, blocks, trips = 0, 1, 0
        for line in lines[name]:
            operation = re.search(r" ([a-z-]+)\((?:%|\))", line)
            operation = operation[1] if operation else ""
            kernels += operation in ("fusion", "custom-call", "sort", "copy")
            if operation not in ("while", "conditional", "call"):
                continue
            called = re.findall(r"(?:body|condition|to_apply|computations?)=(%[^,]+|\{.*?\})", line)
            inner = [walk(each) for each in re.findall(r"%([\w.-]+)", " ".join(called))]
            kernels += sum(each[0] for each in inner)
            inner_blocks, inner_trips = (max(each[n] for each in inner) for n in (1, 2))
            known = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
            count = int(known[1]) if known else 1
            if operation != "while":
                trips += inner_trips
            elif re.search(r'blocks\)*/while"', line):
                inner_blocks, trips = count * inner_blocks, trips + inner_trips
            else:
                trips += count * (1 + inner_trips)
            blocks = max(blocks, inner_blocks)
        return kernels, blocks, trips

    return walk(next(name for is_entry, name, _ in found if is_entry))
