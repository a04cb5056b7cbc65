"""The rules of calling, for every array function and model method, outside any transformation."""

import inspect
import typing
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import impliedvol_jax as iv
from impliedvol_jax._core.decorator import is_array_function
from tests.contract.cases import (
    CASES,
    QUICK_WHEN_PLAIN,
    bad_rows,
    build,
    for_cases,
    is_price,
    model_classes,
)
from tests.release.record import exports
from tests.support import compilations, sharding_over_devices

every_case = for_cases(QUICK_WHEN_PLAIN)


@pytest.fixture(autouse=True)
def _strict_promotion():
    with jax.numpy_dtype_promotion("strict"):
        yield


def leaves(result):
    return [np.asarray(leaf) for leaf in jax.tree.leaves(result)]


def columns(case, length):
    return [value * np.linspace(1, 1.005, length) for value in case.point.values()]


def assert_same(found, expected):
    for one, other in zip(leaves(found), leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, 1e-13)


def assert_marked_bad(case, leaf, note=""):
    if leaf.dtype == np.int32:
        assert np.all(leaf != 0 if case.name.endswith("status") else leaf == 0), note
    else:
        assert np.all(~leaf if leaf.dtype == bool else np.isnan(leaf)), note


def test_every_case_is_decorated():
    assert len(CASES) > 160 and {case.name for case in CASES} >= QUICK_WHEN_PLAIN
    assert [case.name for case in CASES if not is_array_function(case.public)] == []


def test_every_type_that_is_returned_is_exported():
    def types_in(annotation):
        yield typing.get_origin(annotation) or annotation
        for argument in typing.get_args(annotation):
            yield from types_in(argument)

    public = list(exports().values())
    functions = [value for value in public if inspect.isfunction(value)]
    for kind in model_classes().values():
        functions += [
            x for name, x in inspect.getmembers(kind, inspect.isroutine) if name[0] != "_"
        ]
    annotations = [inspect.signature(function).return_annotation for function in functions]
    annotations += [
        x for kind in public if hasattr(kind, "_asdict") for x in kind.__annotations__.values()
    ]
    returned = {each for x in annotations for each in types_in(x) if inspect.isclass(each)}
    own = {each for each in returned if each.__module__.startswith("impliedvol_jax")}
    assert len(own) > 15 and own <= set(public)


@every_case
def test_broadcasting(case):
    first, *others = case.point.values()
    grid = [first * np.array([[1.0], [1.005]]), *others]
    grid[-1] = grid[-1] * np.array([1.0, 1.002, 1.004])
    with jax.debug_nans(case.name != "american.exercise_boundary"):  # one side is NaN
        whole, corner = case(grid), case([np.ravel(each)[-1] for each in grid])
    for wide, single in zip(jax.tree.leaves(whole), leaves(corner), strict=True):
        assert isinstance(wide, jax.Array) and wide.shape == (*single.shape, 2, 3)
        assert wide.dtype in (np.float64, np.complex128, np.int32, bool)
        np.testing.assert_allclose(np.asarray(wide)[..., -1, -1], single, 1e-12)
    assert {leaf.shape[-1] for leaf in leaves(case(columns(case, 0)))} == {0}


@for_cases(QUICK_WHEN_PLAIN, lambda case: sum("." not in name for name in case.point) > 1)
def test_mismatched_arguments(case):
    first, second, *others = case.point.values()
    with pytest.raises(ValueError, match=r"do not broadcast: .*\(2,\), .*\(3,\)"):
        case([np.full(2, first), np.full(3, second), *others])
    with pytest.raises(TypeError, match="must hold real numbers"):
        case([first, "100", *others])
    series = pd.Series([first, 1.005 * first]), pd.Series([second, 1.005 * second], index=[1, 0])
    with pytest.warns(UserWarning, match="matched by position") as caught:
        found = case([*series, *others])
    assert len(caught) == 1
    assert_same(found, case([*(each.to_numpy() for each in series), *others]))


@every_case
def test_one_bad_argument_spoils_only_its_own_option(case):
    point = list(case.point.values())
    good = leaves(case(point))
    for name, row in bad_rows(case):
        if name.startswith("model.") and not np.isnan(row).any():
            continue  # a known parameter out of range is an error
        with warnings.catch_warnings(action="error"):
            found = leaves(case(np.stack([point, row], axis=1)))
        for pair, alone in zip(found, good, strict=True):
            np.testing.assert_allclose(pair[..., 0], alone, 1e-12, err_msg=name)
            assert_marked_bad(case, pair[..., 1], f"{name} in {row}")


@for_cases(QUICK_WHEN_PLAIN, lambda case: case.has_type)
def test_option_types(case):
    point = list(case.point.values())
    calls, puts = case(point, True), case(point, False)
    assert_same(case(point, "P"), puts)
    found = case(point, ["c", "Put", "CALL", 1, -1.0, 0, None, np.nan])
    for each, call, put in zip(leaves(found), leaves(calls), leaves(puts), strict=True):
        np.testing.assert_allclose(each[:6], [call, put, call, call, put, put], 1e-12)
        assert_marked_bad(case, each[6:])
    with pytest.warns(UserWarning, match="is_call is 0.05") as caught:
        assert_same(case(point, 0.05), calls)
    assert len(caught) == 1
    with pytest.raises(TypeError, match="not 'straddle'"):
        case(point, ["call", "straddle"])


@for_cases(QUICK_WHEN_PLAIN, is_price)
def test_prices_obey_parity_and_end_at_intrinsic_value(case):
    at = case.point
    strike = np.array([90.0, 100.0, 110.0]) if "strike" in at else at["spot"]
    forward = at.get("forward", at.get("spot"))

    def price(expiry, is_call):
        changes = {"expiry": expiry} | ({"strike": strike} if "strike" in at else {})
        return leaves(case((at | changes).values(), is_call))[0]

    def gain(expiry):
        carry = np.exp(-at.get("dividend", 0) * expiry) * (forward + at.get("drift", 0) * expiry)
        return at.get("discount", 1) * (carry - np.exp(-at.get("rate", 0) * expiry) * strike)

    if not case.has_type:  # a time value
        np.testing.assert_array_equal(price(0.0, True), 0)
        return
    np.testing.assert_allclose(price(0.0, True), np.maximum(gain(0), 0), 1e-15)
    np.testing.assert_allclose(price(0.0, False), np.maximum(-gain(0), 0), 1e-15)
    difference = price(0.5, True) - price(0.5, False)
    if case.name == "american.price":  # early exercise leaves only bounds
        least = forward * np.exp(-0.5 * at["dividend"]) - strike
        most = forward - strike * np.exp(-0.5 * at["rate"])
        assert np.all((least < difference) & (difference < most))
    else:
        np.testing.assert_allclose(difference, gain(0.5), atol=1e-12)


@every_case
def test_new_lengths_compile_nothing(case):
    lengths = (1, 3, 7, 13)
    for length in lengths:  # building one runs the caller's own cumulant, which may compile
        build("models.Levy", {"variance": np.ones(length)}).is_valid()
    case(columns(case, 2))
    with compilations() as compiled:
        for length in lengths:
            case(columns(case, length))
    assert compiled == []


@every_case
def test_arguments_are_not_read_after_the_call(case):
    given = columns(case, 8)
    found = case(given)
    for column in given:
        column[:] = np.nan
    assert_same(found, case(columns(case, 8)))


@every_case
def test_results_stay_where_their_inputs_are(case):
    given = columns(case, 8)
    expected = case(given)
    assert not any(leaf.committed for leaf in jax.tree.leaves(expected))
    for sharding in map(sharding_over_devices, ("device", "Auto", "Explicit")):
        for position in {0, len(given) - 1}:
            placed = [
                jax.device_put(x, sharding) if i == position else x for i, x in enumerate(given)
            ]
            found = case(placed)
            assert_same(found, expected)
            for leaf in jax.tree.leaves(found):
                assert leaf.committed and leaf.devices() == sharding.device_set
                assert leaf.sharding.shard_shape(leaf.shape)[-1:] == sharding.shard_shape((8,))


def test_status_takes_what_status_returns():
    assert iv.Status(iv.black.status(5.0, 100.0, 100.0, 1.0)) is iv.Status.OK
    assert iv.calibration.FitStatus(jax.numpy.int32(3)) is iv.calibration.FitStatus.STALLED
    with pytest.raises(ValueError, match="an array"):
        iv.Status(iv.black.status([5.0, 6.0], 100.0, 100.0, 1.0))
    with pytest.raises(ValueError, match="99 is not a valid Status"):
        iv.Status(jax.numpy.int32(99))
