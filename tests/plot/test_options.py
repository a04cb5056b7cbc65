"""Switches and option types, in every spelling that the library reads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import impliedvol_jax as iv

QUOTES = {
    "forward": 100.0,
    "strike": [90.0, 110.0],
    "expiry": [[0.5], [1.0]],
    "lognormal_vol": 0.2,
    "normal_vol": 20.0,
}
WORDS = {"True": True, "yes": True, "false": False, "No": False}


def flat(forward, strike, expiry):
    return 0 * strike


@pytest.mark.parametrize("word", WORDS)
@pytest.mark.parametrize("name", ["smiles", "residuals", "term_structure", "surface"])
def test_words_choose_the_kind_of_vol(ax, name, word):
    models = [flat] if name == "residuals" else []
    getattr(iv.plot, name)(QUOTES, *models, normal=word, ax=ax)
    if name == "surface":
        drawn = ax.collections[0].get_array()
    else:
        drawn = next(line.get_ydata() for line in ax.lines if len(line.get_ydata()))
    assert_allclose(np.abs(drawn), 20 if WORDS[word] else 0.2)


def test_other_text_for_normal_warns_and_is_true(ax):
    with pytest.warns(UserWarning, match="normal must be True or False, not 'lognormal'"):
        iv.plot.smiles(QUOTES, normal="lognormal", ax=ax)
    assert ax.get_ylabel().startswith("Normal")


@pytest.mark.parametrize("word", WORDS)
def test_words_choose_the_covered_call(ax, word):
    told = []

    def expansion(k, L, *, covered):
        told.append(covered)
        return k

    iv.plot.error_map(expansion, covered=word, ax=ax)
    assert told == [WORDS[word]]
    assert ("covered" in ax.get_ylabel()) == WORDS[word]


def test_other_text_for_covered_is_an_error():
    with pytest.raises(TypeError, match="covered must be True or False, not 'maybe'"):
        iv.plot.error_map(iv.asymptotics.short_expiry, covered="maybe")


@pytest.mark.parametrize("is_call", [["put", "Call"], ["P", "c"], [-1, 1], [0, 1], [False, True]])
def test_spellings_of_the_option_type(ax, is_call):
    iv.plot.normal_vs_lognormal(0.2, 100.0, [100.0, 100.0], 1.0, is_call, ax=ax)
    call_delta = 0.539827837277029  # the normal distribution function at 0.1
    assert_allclose(ax.lines[0].get_ydata(), [call_delta - 1, call_delta])


@pytest.mark.exhaustive
def test_ratios_take_one_word_for_every_strike(ax):
    for is_call in ("put", False):
        iv.plot.greek_ratios(0.2, 100.0, [80.0, 120.0], 1.0, is_call, ax=ax)
    by_word, by_flag = (line.get_ydata() for line in ax.lines if line.get_label() == "delta")
    assert_allclose(by_word, by_flag)


@pytest.mark.parametrize(("call", "put"), [("call", "P"), (1, -1), (1, 0), (True, False)])
def test_a_column_of_types_selects_the_options_out_of_the_money(ax, call, put):
    quotes = {
        "forward": 100.0,
        "expiry": 1.0,
        "strike": [90.0, 90.0, 90.0, 110.0, 110.0],
        "is_call": [call, put, None, call, put],
        "lognormal_vol": [0.1, 0.2, 0.3, 0.4, 0.5],
    }
    assert_allclose(iv.plot.smiles(quotes, ax=ax).lines[-1].get_ydata(), [0.2, 0.4])
