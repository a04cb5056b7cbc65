"""Ways of running code that several test modules need."""

import contextlib
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import jax
import pytest

from impliedvol_jax._core.internals import accepted_options

ROOT = Path(__file__).parent.parent


def exhaustive(*values, **options):
    """A test's parameters that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.exhaustive, **options)


def quick_jit(function):
    """Compile without optimising, which for a tiny program takes far longer than running it."""
    options = ("xla_backend_optimization_level", 0), ("xla_cpu_parallel_codegen_split_count", 1)
    return jax.jit(function, compiler_options=accepted_options(*options))


@contextlib.contextmanager
def compilations():
    """A list that gains the name of each program compiled, or loaded from the persistent cache."""
    names = []

    def listen(event, _seconds, fun_name="", **_):
        if event == "/jax/core/compile/backend_compile_duration":
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def run_python(code, **environment):
    """The words that a script prints in a fresh interpreter, for what depends on start-up."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    result = subprocess.run(
        command, capture_output=True, text=True, timeout=600, cwd=ROOT, env=os.environ | environment
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def sharding_over_devices(axis_type):
    """Over all four devices, on "Auto" or "Explicit" axes; or for "device", on the third alone."""
    if axis_type == "device":
        return jax.device_put(0, jax.devices()[2]).sharding
    mesh = jax.make_mesh((4,), ("options",), (jax.sharding.AxisType[axis_type],))
    return jax.NamedSharding(mesh, jax.P("options"))
