"""Where results end up, on four CPU devices."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import impliedvol_jax as iv
from tests.support import compilations, quick_jit, sharding_over_devices

PRICE = np.linspace(1, 20, 64)
HESTON = iv.models.Heston(0.04, 1.5, 0.06, 0.7, -0.7)
both_axis_types = pytest.mark.parametrize("axis_type", ["Auto", "Explicit"])


def test_one_device():
    devices = jax.devices()
    expected = iv.black.implied_vol(PRICE, 100.0, 105.0, 1.0)
    moved = iv.black.implied_vol(jax.device_put(PRICE, devices[2]), 100.0, 105.0, 1.0)
    assert not expected.committed and moved.committed and moved.devices() == {devices[2]}
    with jax.default_device(devices[1]):
        assert iv.black.breakeven(PRICE, 100.0, 105.0, 1.0).devices() == {devices[1]}
    with pytest.raises(ValueError, match="incompatible devices"):
        iv.bachelier.status(moved, jax.device_put(100.0, devices[1]), 105.0, 1.0)


@both_axis_types
def test_sharding_is_kept_without_communication(axis_type):
    sharded = jax.device_put(PRICE, sharding_over_devices(axis_type))
    expected = iv.black.implied_vol(PRICE, 100.0, 105.0, 1.0)
    found = iv.black.implied_vol(sharded, 100.0, 105.0, 1.0)
    assert found.sharding.is_equivalent_to(sharded.sharding, 1)
    np.testing.assert_allclose(found, expected, 1e-14)
    for function in (iv.bachelier.implied_vol, iv.black.price, iv.black.implied_vol):
        code = quick_jit(function).lower(sharded, 100.0, 105.0, 1.0).compile().as_text()
        assert not re.search("all-(gather|reduce|to-all)|collective", code)


@both_axis_types
def test_a_grid_from_two_mesh_axes_and_no_new_length_compiles(axis_type):
    mesh = jax.make_mesh((2, 2), ("a", "b"), (jax.sharding.AxisType[axis_type],) * 2)
    for vol in (0.1, np.full(100, 0.1)):  # the shards below fall into these two classes of size
        iv.black.breakeven(vol, 1.0, 1.0, 1.0, horizon=4.0)
    for length in (2, 6):
        vol, forward = np.linspace(0.1, 1, 4)[:, None], np.linspace(1, 2, length)
        rows = jax.device_put(vol, jax.NamedSharding(mesh, jax.P("a")))
        columns = jax.device_put(forward, jax.NamedSharding(mesh, jax.P("b")))
        with jax.set_mesh(mesh), compilations() as compiled:
            found = iv.black.breakeven(rows, columns, np.ones((3, 1, length)), 1.0, horizon=4.0)
        assert found.sharding.spec == jax.P(None, "a", "b") and compiled == []
        np.testing.assert_array_equal(found, 3 * [2 * vol * forward])


def test_inside_shard_map():
    def vega(vol):
        return iv.bachelier.greeks(vol, 100.0, 105.0, 1.0).vega

    rows = sharding_over_devices("Explicit")
    mapped = jax.shard_map(vega, mesh=rows.mesh, in_specs=rows.spec, out_specs=rows.spec)
    np.testing.assert_allclose(quick_jit(mapped)(jax.device_put(PRICE, rows)), vega(PRICE), 1e-13)


@pytest.mark.exhaustive
@both_axis_types
@pytest.mark.parametrize(
    "vol",
    [
        lambda xi, strike: HESTON.replace(xi=xi).implied_vol(100.0, strike, 1.0),
        lambda a, strike: iv.localvol.leading_normal_vol(lambda s: a * s, 100.0, strike),
        lambda a, strike: iv.localvol.solve(lambda s: a * s, 100.0, strike, 1.0).normal_vol,
    ],
    ids=["Heston", "expansion", "solver"],
)
def test_loops_keep_the_sharding_under_a_trace(vol, axis_type):
    sharding, strike = sharding_over_devices(axis_type), np.linspace(80, 120, 300)

    def total(parameter, strike):
        return jnp.sum(found := vol(parameter, strike)), found

    slope, found = quick_jit(jax.grad(total, has_aux=True))(0.5, jax.device_put(strike, sharding))
    assert found.sharding.is_equivalent_to(sharding, 1)
    np.testing.assert_allclose(found, vol(0.5, strike), 1e-11)
    difference = np.sum(vol(0.5 + 1e-5, strike) - vol(0.5 - 1e-5, strike)) / 2e-5
    np.testing.assert_allclose(slope, difference, 1e-5)
