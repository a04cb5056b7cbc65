"""Each stage returns a new value, and shares the arrays that it has no reason to change."""

import dataclasses

import numpy as np
import pytest

import impliedvol_jax as iv
from impliedvol_jax.quotes._market.market import complete_market
from impliedvol_jax.quotes._market.quotes import QuoteBatch
from impliedvol_jax.quotes._market.vols import find_vols
from impliedvol_jax.quotes._settings import Settings

QUOTES = QuoteBatch(
    side=np.zeros(2, np.int8),
    expiry=np.ones(2),
    offset=np.array([-10.0, 10.0]),
    spot=np.full(2, 100.0),
    lognormal_vol=np.full(2, 0.2),
)


def test_completing_the_market_leaves_the_quotes_as_they_were():
    complete = complete_market(QUOTES, iv.quotes.Summary())
    assert (complete.strike.tolist(), complete.offset) == ([90, 110], None)
    assert QUOTES.numbers().keys() == {"expiry", "offset", "spot", "lognormal_vol"}
    assert complete.expiry is QUOTES.expiry
    assert complete.lognormal_vol is QUOTES.lognormal_vol
    with pytest.raises(dataclasses.FrozenInstanceError):
        complete.forward = QUOTES.spot


def test_the_side_chosen_for_a_vol_is_a_result():
    complete = complete_market(QUOTES, iv.quotes.Summary())
    assert find_vols(complete, Settings.parse()).side.tolist() == [-1, 1]
    assert complete.side.tolist() == [0, 0]
