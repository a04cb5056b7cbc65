"""The branch for accelerators, run on CPU devices with the real kernels."""

import contextlib
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax._core import batching
from impliedvol_jax._core.dispatch import on_all_devices
from tests.support import compilations, exhaustive
from tests.surface.samples import stored

HESTON = iv.models.Heston(0.04, 1.5, 0.06, 0.7, -0.7)
# What may compile for each length of an array on the device: single operations, and no kernel.
TRIVIAL = {f"jit({x})" for x in ("_pad", "_cut", "convert_element_type", "squeeze", "true_divide")}
FAMILIES = {
    "SVI": lambda strike: iv.models.SVI(0.02, 0.1, -0.4, 0.0, 0.2).price(100.0, strike, 1.0),
    "Heston": lambda strike: HESTON.implied_vol(100.0, strike, 1.0),
    "local vol": lambda strike: iv.localvol.CEV(2.0, 0.5, order=0).normal_vol(100.0, strike, 1.0),
    "solver": lambda strike: iv.localvol.solve(abs, 100.0, strike, 0.1, points=100, steps=20).price,
    "American": lambda strike: iv.american.price(0.3, 100.0, strike, 1.0, False, rate=0.04),
    "surface": lambda strike: stored().price(100.0, strike, strike / 100),
}


@contextlib.contextmanager
def sizes_fetched():
    """A list that gains the size of each JAX array that is read on the host."""
    sizes = []

    def noting(read):
        def spy(value, *rest, **options):
            sizes.extend(x.size for x in jax.tree.leaves(value) if isinstance(x, jax.Array))
            return read(value, *rest, **options)

        return spy

    with pytest.MonkeyPatch.context() as patch:
        for module, name in (np, "asarray"), (np, "array"), (jax, "device_get"):
            patch.setattr(module, name, noting(getattr(module, name)))
        yield sizes


def device_with(gigabytes):
    stats = {"bytes_limit": gigabytes * 10**9} if gigabytes else None
    return SimpleNamespace(platform="gpu", memory_stats=lambda: stats)


@pytest.mark.parametrize(
    ("gigabytes", "blocks"), [(80, 62), (12, 62), (None, 62), (6, 123), (1, 489)]
)
def test_blocks_follow_the_memory(gigabytes, blocks):
    (width,) = batching.block_widths(batching.COSTLY, device_with(gigabytes))
    assert -(-(10**6) // width) == blocks


@pytest.mark.parametrize("rows", [0, 3, 700, 6000])
def test_the_closed_form(accelerator, rows):
    vol, forward = np.linspace(0.1, 1, rows)[:, None], np.arange(1.0, 6.0)
    for wrap in (np.asarray, jax.device_put):
        found = iv.black.breakeven(vol, wrap(forward), 1.0, 1.0, horizon=4.0)
        np.testing.assert_array_equal(found, 2 * vol * forward)


@pytest.mark.parametrize("family", ["SVI", *map(exhaustive, list(FAMILIES)[1:])])
def test_new_lengths_compile_no_kernel_and_give_the_results_of_a_cpu(family, request, monkeypatch):
    function, strike = FAMILIES[family], np.linspace(80.0, 125.0, 2500)
    expected = np.asarray(function(strike))
    accelerator = request.getfixturevalue("accelerator")
    function(strike[:5])
    function(jax.device_put(strike[:5]))
    with compilations() as compiled:
        for length in (1, 77, 2500):
            np.testing.assert_allclose(function(strike[:length]), expected[:length], 1e-12)
    assert compiled == [] and accelerator.blocks

    on_device = jax.device_put(strike[:301])
    with compilations() as compiled, sizes_fetched() as fetched:
        found = function(on_device)
    assert 301 not in fetched
    assert set(compiled) <= TRIVIAL
    np.testing.assert_allclose(found, expected[:301], 1e-12)


def test_own_axes_survive(accelerator):
    gamma = np.array([1.0, 2.0])
    for wrap in (np.asarray, jax.device_put):
        table = iv.asymptotics.inversion_coefficients(1.5, wrap(gamma), order=2)
        np.testing.assert_array_equal(table[2], [gamma, [-1.5, -1.5]])


def test_host_data_is_spread_over_all_devices_which_compile_once(accelerator):
    def doubled(vol):
        return on_all_devices(iv.bachelier.breakeven, vol, 1.0, 1.0, 1.0, horizon=4.0)

    doubled(np.ones(3))
    with compilations() as compiled:
        found = doubled(vol := np.linspace(0.1, 1, 50_003))
    assert isinstance(found, np.ndarray) and compiled == []
    np.testing.assert_array_equal(found, 2 * vol)
    assert accelerator.devices_used == set(jax.devices())


@pytest.mark.parametrize(("platform", "blocks"), [("cpu", 31_250), ("cuda", 62), ("tpu", 62)])
def test_a_traced_map_has_the_blocks_of_the_platform_it_is_lowered_for(platform, blocks):
    mapped = jax.jit(lambda x: batching.map_in_blocks(lambda x: x * x, [x], batching.COSTLY))
    code = jax.export.export(mapped, platforms=[platform])(jax.ShapeDtypeStruct((10**6,), float))
    assert f"tensor<{blocks}x" in code.mlir_module()
    assert f"tensor<{31_250 + 62 - blocks}x" not in code.mlir_module()


def test_a_traced_map_and_its_gradient(accelerator):
    x = np.arange(50.0)
    cubes = jax.jit(lambda x: batching.map_in_blocks(lambda x: x**3, [x], 4))
    np.testing.assert_array_equal(cubes(x), x**3)
    np.testing.assert_array_equal(jax.grad(lambda x: cubes(x).sum())(x), 3 * x**2)
