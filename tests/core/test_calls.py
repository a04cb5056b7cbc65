"""What callers may pass."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import impliedvol_jax as iv
from tests.support import run_python


@pytest.mark.parametrize(
    "is_call",
    [
        ["c", "p", None],
        [" Call", "PUT", np.nan],
        [True, "p", None],
        np.array([b"C", b"P", None]),
        np.ma.array(["c", "p", "?"], mask=[False, False, True]),
        np.ma.array([True, False, True], mask=[False, False, True]),
        pd.Series(["C", "P", None], dtype="category"),
        pd.Series(["call", "put", None], dtype="string"),
        pd.Series([True, False, None], dtype="boolean"),
        pl.Series(["C", "P", None]),
        pl.Series([True, False, None]),
        jnp.array([2.0, 0.0, np.nan]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_words_and_missing_values_for_is_call(is_call):
    found = iv.bachelier.price(0.0, 100.0, [90.0, 120.0, 90.0], 1.0, is_call)
    np.testing.assert_array_equal(found, [10, 20, np.nan])


@pytest.mark.parametrize("is_call", ["calls", "", ["c", "True"], np.array(["x"]), pd.Series(["1"])])
def test_other_text_for_is_call_is_an_error_that_quotes_it(is_call):
    wrong = np.ravel(is_call)[-1]
    with pytest.raises(TypeError, match=f"is_call must be True or False.*not '{wrong}'"):
        iv.black.price(0.2, 100.0, 100.0, 1.0, is_call)


def test_a_rate_in_the_place_of_is_call_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match="is_call is 0.05.*rate=") as caught:
        found = iv.bsm.implied_vol(5.6, 100.0, 100.0, 0.5, 0.05)  # py_vollib's order
    assert caught[0].filename == __file__
    assert found == iv.bsm.implied_vol(5.6, 100.0, 100.0, 0.5, True)


def test_switches_mean_what_they_say():
    on, off = (iv.black.neg_log_price(0.5, 1.0, covered=x) for x in (True, False))
    for word, expected in {"True": on, "yes": on, "FALSE": off, " no": off}.items():
        assert iv.black.neg_log_price(0.5, 1.0, covered=word) == expected != on + off - expected


def test_other_text_for_a_switch_warns_where_it_used_to_count_as_true():
    def scheme(covered):
        return iv.asymptotics.gao_lee_scheme(1.0, 3.0, h=jnp.add, etas=[], covered=covered)

    np.testing.assert_allclose([scheme("False"), scheme("yes")], 8**0.5 + np.r_[-1, 1] * 6**0.5)
    with pytest.warns(UserWarning, match="covered must be True or False, not 'plus'"):
        assert scheme("plus") == scheme(True)


def test_labels_that_differ_draw_a_warning():
    vol = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], {"expiry": [1, 2], "strike": [90, 110]})
    frame = vol.to_pandas()
    for same in (vol, vol.strike, frame, frame.iloc[0], frame.columns, frame.to_numpy()):
        iv.bachelier.price(vol, same, 1.0, 1.0)
    for other in (vol.T, vol.expiry, vol[::-1], frame.T, frame.iloc[:, 0]):
        with pytest.warns(UserWarning, match="vol and forward have different labels"):
            found = iv.bachelier.price(vol, other, 1.0, 1.0)
        np.testing.assert_array_equal(found, iv.bachelier.price(vol, other.to_numpy(), 1.0, 1.0))
    with pytest.warns(UserWarning, match="alpha and nu have different labels"):
        iv.models.SABR(frame.iloc[0], 1.0, 0.0, frame.iloc[0, ::-1])


def test_missing_and_unknown_arguments_get_pythons_own_error():
    with pytest.raises(TypeError, match="missing a required argument: 'expiry'"):
        iv.black.price(0.2, 100.0, 100.0)
    with pytest.raises(TypeError, match="unexpected keyword argument 'rate'"):
        iv.black.price(0.2, 100.0, 100.0, 1.0, rate=0.05)
    with pytest.raises(TypeError, match="multiple values for argument 'vol'"):
        iv.black.price(0.2, 100.0, 100.0, 1.0, vol=0.3)
    with pytest.raises(TypeError, match="too many positional"):
        iv.black.price(0.2, 100.0, 100.0, 1.0, True, 0.9)


def test_misuse_names_the_remedy():
    with pytest.raises(ValueError, match=r"strike \(3,\), expiry \(2,\).*expiry\[:, None\]"):
        iv.black.price(0.2, 100.0, [90, 100, 110], [1, 2])
    with pytest.raises(TypeError, match="forward must hold real numbers"):
        iv.black.price(0.2, "100", 100.0, 1.0)
    with pytest.raises(TypeError, match="vol must hold real numbers, not None"):
        iv.black.price([0.2, None], 100.0, 100.0, 1.0)
    with pytest.raises(TypeError, match="covered must be True or False"):
        iv.black.total_vol(1.0, 2.0, covered="maybe")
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


@pytest.mark.exhaustive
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
