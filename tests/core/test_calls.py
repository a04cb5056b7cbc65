"""What callers may pass, and where the results end up."""

import subprocess
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import impliedvol_jax as iv
from impliedvol_jax._core import batching


def run_python(code, **environment):
    """Run a script in a fresh interpreter, for what depends on JAX's state at start-up."""
    setup = f"import os; os.environ.update({environment!r})\n"
    command = [sys.executable, "-c", setup + textwrap.dedent(code)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.mark.parametrize("is_call", ["put", ["c", "p"], np.array(["C"]), None, pd.Series(["P"])])
def test_text_for_is_call_is_an_error(is_call):
    with pytest.raises(TypeError, match="is_call must be True or False"):
        iv.black.price(0.2, 100.0, 100.0, 1.0, is_call)


def test_misuse_names_the_remedy():
    with pytest.raises(ValueError, match=r"strike \(3,\), expiry \(2,\).*expiry\[:, None\]"):
        iv.black.price(0.2, 100.0, [90, 100, 110], [1, 2])
    with pytest.raises(TypeError, match="forward must hold real numbers"):
        iv.black.price(0.2, "100", 100.0, 1.0)
    with pytest.raises(TypeError, match="vol must hold real numbers, not None"):
        iv.black.price([0.2, None], 100.0, 100.0, 1.0)
    with pytest.raises(TypeError, match="covered must be True or False"):
        iv.black.total_vol(1.0, 2.0, covered="no")
    with pytest.raises(TypeError, match="covered selects the code"):
        iv.black.total_vol(1.0, 2.0, covered=np.array([True, False]))


def test_lists_integers_series_masks_and_signs():
    expected = iv.black.price(0.2, 100.0, np.array([90.0, 120.0]), 1.0, np.array([True, False]))
    for strike in ([90, 120], (90.0, 120), pd.Series([90, 120]), jnp.array([90, 120])):
        for is_call in ([1, 0], [1.0, -1.0], pd.Series([True, False])):
            np.testing.assert_array_equal(iv.black.price(0.2, 100, strike, 1, is_call), expected)
    masked = np.ma.array([90, 120], mask=[False, True])
    np.testing.assert_array_equal(iv.black.price(0.2, 100, masked, 1, True), [expected[0], np.nan])


def test_the_widest_float_array_sets_the_type():
    single = np.ones(2, np.float32)
    assert iv.black.breakeven(single, 1.0, [1.0, 2.0], 1).dtype == np.float32
    assert iv.black.breakeven(single, 1.0, np.ones(2), 1).dtype == np.float64
    assert iv.black.breakeven(single.astype(np.float16), 1.0, 1.0, 1).dtype == np.float32


@pytest.mark.parametrize("size", [0, 1, 16, 17, 4096, 4097, 3 * batching.BULK + 5])
def test_every_length_matches_the_closed_form(size):
    vol, forward = np.random.default_rng(size).uniform(0.1, 1, (2, 2 * size + 1))
    vol, forward = vol[1 : size + 1], forward[:-1:2]  # one unaligned and one strided
    found = iv.black.breakeven(vol, forward, 1.0, 1.0, horizon=4.0)
    assert isinstance(found, jax.Array)
    np.testing.assert_array_equal(found, 2 * vol * forward)


def test_a_large_grid():
    vol, forward = np.linspace(0.1, 1, 700)[:, None], np.linspace(1, 2, 600)
    found = iv.black.breakeven(vol, forward, 1.0, 1.0, horizon=4.0)
    np.testing.assert_array_equal(found, 2 * vol * forward)


def test_ragged_chains_compile_once(caplog):
    iv.bachelier.status(np.ones(200), 1.0, 1.0, 1.0)
    chains = [wrap(np.ones(n)) for n in (201, 999, 20_000) for wrap in (np.asarray, jax.device_put)]
    with jax.log_compiles():
        for chain in chains:
            iv.bachelier.status(chain, chain, 1.0, 1.0)
    assert "Compiling" not in caplog.text


def test_padding_for_accelerators():
    shapes = []

    def kernel(arrays):
        shapes.append(arrays[0].shape)
        return {"product": jnp.multiply(*arrays)}

    for rows in (3, 700):
        left, right = np.arange(rows, dtype=float)[:, None], jnp.arange(5.0)
        found = batching.run_padded(kernel, [left, right], (rows, 5))
        np.testing.assert_array_equal(found["product"], left * right)
    assert shapes[0] == shapes[1]


def test_constants_inside_a_trace():
    scaled = jax.jit(lambda x: x * iv.black.breakeven(0.5, 3.0, 1.0, 1.0, horizon=4.0))
    assert scaled(2.0) == 6


def test_import_is_inert_and_narrowing_warns_once():
    assert run_python(
        """
        import sys, warnings, jax, numpy as np
        settings = dict(jax.config.values)
        import impliedvol_jax as iv
        iv.black, iv.bsm, iv.bachelier, iv.hedging, iv.asymptotics, iv.localvol, iv.models
        from jax._src import xla_bridge
        print(settings == jax.config.values, xla_bridge.backends_are_initialized())
        print(any(name in sys.modules for name in ("polars", "optax", "matplotlib", "scipy")))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for vol in (np.float32(0.2), np.ones(2), 0.2):
                print(iv.black.breakeven(vol, 1.0, 1.0, 1.0).dtype, len(caught))
        print("jax_enable_x64" in str(caught[0].message), caught[0].filename)
        """,
        JAX_ENABLE_X64="0",
    ) == [
        "True",
        "False",
        "False",
        "float32",
        "0",
        "float32",
        "1",
        "float32",
        "1",
        "True",
        "<string>",
    ]


def test_placement_and_sharding_are_kept_without_communication():
    assert run_python(
        """
        import re, jax, numpy as np, impliedvol_jax as iv
        devices, price = jax.devices(), np.linspace(1, 20, 64)
        expected = iv.black.implied_vol(price, 100.0, 105.0, 1.0)
        moved = iv.black.implied_vol(jax.device_put(price, devices[2]), 100.0, 105.0, 1.0)
        print(expected.committed, moved.committed, moved.devices() == {devices[2]})
        with jax.default_device(devices[1]):
            print(iv.black.breakeven(price, 100.0, 105.0, 1.0).devices() == {devices[1]})
        for kind in (jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit):
            rows = jax.NamedSharding(jax.make_mesh((4,), ("rows",), (kind,)), jax.P("rows"))
            sharded = jax.device_put(price, rows)
            found = iv.black.implied_vol(sharded, 100.0, 105.0, 1.0)
            print(found.sharding.is_equivalent_to(rows, 1), np.allclose(found, expected, 1e-14, 0))
            for function in (iv.bachelier.implied_vol, iv.black.price, iv.black.implied_vol):
                code = jax.jit(function).lower(sharded, 100.0, 105.0, 1.0).compile().as_text()
                assert not re.search("all-(gather|reduce|to-all)|collective", code)
        vega = lambda vol: iv.bachelier.greeks(vol, 100.0, 105.0, 1.0).vega
        mapped = jax.shard_map(vega, mesh=rows.mesh, in_specs=rows.spec, out_specs=rows.spec)
        print(np.allclose(jax.jit(mapped)(sharded), vega(price), 1e-13, 0))
        """,
        JAX_ENABLE_X64="1",
        JAX_PLATFORMS="cpu",
        JAX_NUM_CPU_DEVICES="4",
    ) == ["False"] + 8 * ["True"]


def test_accuracy_without_fused_multiply_add():
    assert run_python(
        """
        import impliedvol_jax as iv
        from tests import oracle
        for model, exact in ((iv.black, oracle.black), (iv.bachelier, oracle.bachelier)):
            for region in oracle.REGIONS[:3]:
                *quote, vol, condition = oracle.quote_table(exact, region, 100, seed=1)
                print(oracle.error_units(model.implied_vol(*quote), vol, condition).max() <= 5)
        """,
        JAX_ENABLE_X64="1",
        XLA_FLAGS="--xla_cpu_max_isa=AVX",
    ) == 6 * ["True"]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_inverters_are_straight_line_code_on_accelerators(dtype):
    x = jax.ShapeDtypeStruct((8,), dtype)
    inverters = [model.implied_vol for model in (iv.black, iv.bachelier, iv.bsm)]
    calls = [(f, 4) for f in (*inverters, iv.lognormal_to_normal, iv.normal_to_lognormal)]
    for function, count in (*calls, (iv.black.total_vol, 2)):
        exported = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*[x] * count)
        code = exported.mlir_module()
        assert "stablehlo.while" not in code and "custom_call" not in code
        assert dtype == np.float64 or "xf64>" not in code
