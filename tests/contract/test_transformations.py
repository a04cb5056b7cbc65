"""The rules of calling, for every array function and model method, under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.contract.cases import QUICK, bad_rows, for_cases, is_price
from tests.contract.interpreter import interpreted
from tests.support import quick_jit, sharding_over_devices

ROWS = 56


@pytest.fixture(autouse=True)
def _strict_promotion():
    with jax.numpy_dtype_promotion("strict"):
        yield


def differentiable_outputs(case, result):
    leaves = result[:2] if case.name == "localvol.solve" else jax.tree.leaves(result)
    return [x.real for x in leaves if jnp.issubdtype(x.dtype, jnp.inexact)]


@for_cases(QUICK, lambda case: not case.name.endswith("is_valid"))
def test_derivatives_inside_a_scan(case):
    """One program gives both gradients and the Hessian, for good and bad options, call and put."""
    point = np.array(list(case.point.values()))
    step, count = 1e-5 * point * np.linspace(0.5, 1, len(point)), len(point)
    expired = np.array(list((case.point | {"expiry": 0.0}).values())) if is_price(case) else point
    good = [point, point + step, point - step, expired, *[point] * count]
    bad = [row for _, row in bad_rows(case)]
    # One length for all cases, so that they share their compiled operations.
    rows = np.stack(good + bad + [np.nan * point] * (ROWS - len(good) - len(bad)))
    directions = np.tile(step, (ROWS, 1))
    directions[4 : 4 + count] = np.diag(point)

    def loss(row):
        types = np.array([True, False])
        result = jax.vmap(lambda is_call: case(row, is_call))(types) if case.has_type else case(row)
        # A square under nansum sends a NaN back to each bad element.
        finite = (jnp.where(jnp.isinf(x), 0, x) for x in differentiable_outputs(case, result))
        return sum((jnp.nansum((x + 1) ** 2) for x in finite), start=0.0)

    def values_and_gradients(rows):
        values, pull_back = jax.vjp(lambda x: jax.lax.map(jax.vmap(loss), x[None])[0], rows)
        return [values, *pull_back(jnp.ones_like(values))]

    def everything(rows):
        # Forward over reverse mode is jax.hessian, and yields the forward gradient on the way.
        return jax.tree.leaves(jax.jvp(values_and_gradients, (rows,), (directions,)))

    run = quick_jit if case.name in QUICK else interpreted
    value, gradient, forward, hessian = map(np.asarray, run(everything)(rows))
    noise = 1e-13 * abs(value[0])
    assert np.isfinite(gradient[: len(good)]).all() and np.isfinite(hessian[: len(good)]).all()
    assert value[0] > 0 or case.name.endswith("status")
    np.testing.assert_allclose(gradient[0] * point, forward[4 : 4 + count], 1e-8, 1e3 * noise)
    np.testing.assert_allclose(gradient[0] @ step, (value[1] - value[2]) / 2, 1e-5, noise)
    np.testing.assert_allclose(
        hessian[0] @ step, (gradient[1] - gradient[2]) @ step / 2, 1e-4, 1e-3 * noise
    )
    for result in (value, forward, gradient, hessian):
        np.testing.assert_array_equal(result[len(good) :], 0)


@for_cases(QUICK)
def test_float32_on_an_explicit_mesh(case):
    sharding = sharding_over_devices("Explicit")
    first, *others = (np.float32(value) for value in case.point.values())
    first = first * np.linspace(1, 1.005, 8, dtype=np.float32)
    narrow = quick_jit(lambda *x: case(x))(jax.device_put(first, sharding), *others)
    wide = case([np.float64(each) for each in (first, *others)])
    for single, double in zip(jax.tree.leaves(narrow), jax.tree.leaves(wide), strict=True):
        assert single.sharding.shard_shape(single.shape) == (*double.shape[:-1], 2)
        if jnp.issubdtype(double.dtype, jnp.inexact):
            assert jnp.finfo(single.dtype).dtype == np.float32
            if single is not getattr(narrow, "error", None) or case.name != "localvol.solve":
                np.testing.assert_allclose(single, double, 1e-3)


@for_cases(QUICK)
def test_exports_for_accelerators_and_takes_empty_arrays(case):
    def call(*values):
        return jax.tree.leaves(case(values))

    empty = jax.eval_shape(call, *(np.zeros(0) for _ in case.point))
    assert {leaf.shape[-1] for leaf in empty} == {0}
    arguments = [jax.ShapeDtypeStruct((8,), np.float32) for _ in case.point]
    code = jax.export.export(jax.jit(call), platforms=("cuda", "tpu"))(*arguments).mlir_module()
    assert "callback" not in code
    for line in code.splitlines():
        assert "stablehlo.dot_general" not in line or "HIGHEST" in line
