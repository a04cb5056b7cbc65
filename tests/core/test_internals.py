"""Each use of JAX's or XLA's internals works today, and its fallback works without it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax._core import internals
from tests.support import run_python

SCALAR = jax.ShapeDtypeStruct((), float)


def test_every_fast_path_is_in_use():
    options = internals.WIDE_VECTORS, internals.ONE_THREAD_IN_STAGES
    assert internals.accepted_options(*options) == dict(options)
    assert internals._find_top_trace is not None and internals._can_read_jaxprs()
    assert internals.inline_cpu_device() not in jax.devices()
    assert internals._batched_device_put is not None
    with internals.in_stages(True):
        assert "optimization_barrier" in str(jax.make_jaxpr(lambda x: internals.stage(x))(1.0))
    assert "optimization_barrier" not in str(jax.make_jaxpr(lambda x: internals.stage(x))(1.0))


def test_an_unknown_compiler_option_is_left_out():
    found = internals.accepted_options(("xla_no_such_option", 1), internals.ONE_THREAD)
    assert found == dict([internals.ONE_THREAD])


@pytest.mark.parametrize("is_gone", [False, True])
def test_plain_calls_are_told_from_traces(is_gone, monkeypatch):
    if is_gone:
        monkeypatch.setattr(internals, "_find_top_trace", None)
    seen = []

    def note(x, arguments):
        seen.append(internals.is_plain_call(arguments))
        return x

    note(1.0, 1.0)
    jax.jit(lambda x: note(x, 1.0))(1.0)
    jax.grad(lambda x: note(x, x))(1.0)
    jax.vmap(lambda x: note(x, x))(np.ones(1))
    assert seen == [True, False, False, False]


@pytest.mark.parametrize("is_gone", [False, True])
@pytest.mark.parametrize("committed", [False, True])
def test_putting_an_array_on_a_cpu(is_gone, committed, monkeypatch):
    if is_gone:
        monkeypatch.setattr(internals, "_batched_device_put", None)
    else:
        internals.put_on_cpu(np.arange(3.0), jax.devices()[2 * committed])
        monkeypatch.setattr(jax, "device_put", None)
    found = internals.put_on_cpu(np.arange(3.0), device := jax.devices()[2 * committed], committed)
    assert (found.device, found.committed, found.tolist()) == (device, committed, [0, 1, 2])


def test_a_fingerprint_follows_code_and_numbers():
    def of(function):
        return internals.fingerprint(function, SCALAR)

    def with_rule(scale):
        function = jax.custom_vjp(lambda x: scale * x)
        function.defvjp(lambda x: (scale * x, None), lambda _, y: (scale * y,))
        return function

    assert of(lambda x: 2 * x) == of(lambda y: 2 * y) != of(lambda x: 3 * x)
    assert of(jnp.sin) != of(jnp.cos)
    assert of(with_rule(2.0)) == of(with_rule(2.0)) != of(with_rule(3.0))


@pytest.mark.exhaustive
def test_callers_functions_work_without_reading_jaxprs(monkeypatch):
    monkeypatch.setattr(internals, "_can_read_jaxprs", lambda: False)
    assert internals.fingerprint(jnp.sin, SCALAR) != internals.fingerprint(jnp.sin, SCALAR)

    def vol(alpha):
        return iv.localvol.midpoint_normal_vol(lambda s: alpha * s, 1.0, 3.0)

    # At the midpoint 2, the rule is alpha (2 - 2^2 / (12 * 2)).
    np.testing.assert_allclose([vol(0.6), vol(1.2), jax.grad(vol)(0.6)], [1.1, 2.2, 11 / 6], 1e-14)


def test_the_cache_is_turned_off_only_for_several_cpu_processes(monkeypatch):
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(internals, "_optional", lambda *_: None)
    internals.avoid_cached_collectives()
    monkeypatch.setattr(jax.distributed, "is_initialized", lambda: True)
    internals.avoid_cached_collectives()
    assert settings == {}
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    internals.avoid_cached_collectives()
    assert settings == {"jax_enable_compilation_cache": False}


@pytest.mark.exhaustive
def test_the_library_works_with_everything_gone():
    assert run_python(
        """
        import jax, jax.extend.core, numpy as np
        del jax.extend.core.find_top_trace, jax.make_user_context
        from impliedvol_jax._core import internals
        internals.WIDE_VECTORS = ("xla_gone", 512)
        internals.ONE_THREAD = internals.ONE_THREAD_IN_STAGES = ("xla_gone_too", "pass")
        def changed(*_, **__):
            raise AttributeError("jaxpr")
        internals._to_program = internals._batched_device_put = changed
        import jaxlib.xla_client
        jax.devices()
        del jaxlib.xla_client.make_cpu_client
        import impliedvol_jax as iv
        print(f"{iv.black.implied_vol(7.965567455405804, 100.0, 100.0, 1.0):.12f}")
        print(f"{iv.localvol.normal_vol(lambda s: 0.008 + 0.2 * s, 0.03, 0.04, 10.0):.6f}")
        print(f"{iv.localvol.solve(lambda s, t: 0.01, 0.03, 0.04, 1.0).normal_vol:.6f}")
        strike, vol = np.linspace(80, 120, 5), [0.252, 0.222, 0.200, 0.187, 0.184]
        print(iv.calibrate(iv.models.SABR, 100.0, strike, 1.0, vol, fixed={"beta": 1.0}).converged)
        """,
        JAX_ENABLE_X64="1",
    ) == ["0.200000000000", "0.014732", "0.010000", "True"]


@pytest.mark.parametrize("has_context", [True, False])
def test_known_arrays_are_evaluated_inside_a_jit(monkeypatch, has_context):
    if not has_context:
        monkeypatch.setattr(internals, "_optional", lambda *_: None)

    def scaled(x):
        with internals.outside_any_trace():
            return float(jax.jit(lambda y: y + 1)(2.0)) * np.ones(()), x

    assert jax.jit(scaled)(1.0)[0] == 3
