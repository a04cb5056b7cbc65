"""One contract for every public array function."""

import importlib
import inspect
import pkgutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests import contract
from tests.contract import quick_jit

CASES = [
    case
    for module in pkgutil.iter_modules(contract.__path__)
    for case in importlib.import_module(f"tests.contract.{module.name}").CASES
]
every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)


@pytest.fixture(autouse=True)
def _strict_promotion():
    with jax.numpy_dtype_promotion("strict"):
        yield


def real_outputs(result):
    return [leaf for leaf in jax.tree.leaves(result) if jnp.issubdtype(leaf.dtype, jnp.floating)]


@every_case
def test_transformations_agree(case):
    point = np.array(case.args)
    # Rows: the point, a step up and down along one direction, and a NaN beside them.
    step = 1e-5 * point * np.linspace(0.5, 1, len(point))
    rows = np.stack([point, point + step, point - step, np.full_like(point, np.nan)])

    def total(x):
        return sum((leaf.sum() for leaf in real_outputs(case.function(*x))), start=0.0)

    def everything(x):
        # Forward over reverse mode is jax.hessian, and yields both gradients on the way.
        second, first = jax.jacfwd(lambda x: 2 * (jax.value_and_grad(total)(x),), has_aux=True)(x)
        return *first, *second

    value, gradient, forward_gradient, hessian = quick_jit(jax.vmap(everything))(rows)
    noise = 1e-13 * abs(value[0])
    assert np.isfinite(value[:3]).all()
    np.testing.assert_allclose(gradient[0] * point, forward_gradient[0] * point, 1e-8, 1e3 * noise)
    np.testing.assert_allclose(gradient[0] @ step, (value[1] - value[2]) / 2, 1e-5, noise)
    np.testing.assert_allclose(
        step @ hessian[0] @ step, (gradient[1] - gradient[2]) @ step / 2, 1e-4, 1e-3 * noise
    )
    np.testing.assert_array_equal(gradient[3], 0)


@every_case
def test_broadcasting_and_float32(case):
    first, *middle = case.args
    args = [first * np.array([[1.0], [1.005]]), *middle]
    args[-1] = args[-1] * np.array([1.0, 1.002, 1.004])
    result = case.function(*args)
    corner = [np.float32(np.ravel(arg)[-1]) for arg in args]
    narrow = quick_jit(case.function)(*corner)
    for wide, single in zip(jax.tree.leaves(result), jax.tree.leaves(narrow), strict=True):
        assert wide.shape == (*single.shape, 2, 3)
        if jnp.issubdtype(wide.dtype, jnp.floating):
            assert (wide.dtype, single.dtype) == (np.float64, np.float32)
            np.testing.assert_allclose(single, wide[..., -1, -1], case.float32_tolerance)


@every_case
def test_empty_arrays(case):
    result = jax.eval_shape(case.function, *(np.zeros(0) for _ in case.args))
    assert {leaf.shape[-1] for leaf in jax.tree.leaves(result)} == {0}


@every_case
def test_exports_for_accelerators(case):
    args = [jax.ShapeDtypeStruct((8,), np.float32) for _ in case.args]
    leaves = jax.jit(lambda *args: jax.tree.leaves(case.function(*args)))
    code = jax.export.export(leaves, platforms=("cuda", "tpu"))(*args).mlir_module()
    assert "callback" not in code
    for line in code.splitlines():
        assert "stablehlo.dot_general" not in line or "HIGHEST" in line


def test_every_public_function_has_a_case():
    """Models and calibration share their methods' code, and are covered a method at a time."""
    modules = ("black", "bachelier", "bsm", "hedging", "asymptotics", "localvol")
    public = {"lognormal_to_normal", "normal_to_lognormal"} | {
        f"{module}.{name}"
        for module in modules
        for name in getattr(iv, module).__all__
        if not inspect.isclass(getattr(getattr(iv, module), name))
    }
    assert public - {case.name.split()[0] for case in CASES} == set()
