"""Each explicit formula has the order of error that is stated for it."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest
from numpy import log

from impliedvol_jax import asymptotics as ax

from .exact import assert_order, floats, path, relative, total_vol


def crude(function):
    return partial(function, refined=False)


def steep(covered, refined):
    return partial(ax.proportional_strike, limit=30.0, covered=covered, refined=refined)


# The function, whether it is covered, k / L (or None for k = 1), and the powers of log(L) and of
# 1 / L in its error.
FORMULAS = {
    "6.1": (ax.gulisashvili, False, 0.5, 0, 0.5),
    "6.2": (ax.out_of_the_money, False, 0.5, 1, 1.5),
    "6.5": (crude(ax.covered_call), True, None, 1, 1.5),
    "6.6": (ax.covered_call, True, None, 0, 1.5),
    "7.4": (crude(ax.short_expiry), False, None, 1, 2.5),
    "7.5": (ax.short_expiry, False, None, 0, 2.5),
    "7.8": (ax.short_expiry_expanded, False, None, 0, 2.5),
    "7.10 -": (steep(covered=False, refined=False), False, 30, 1, 1.5),
    "7.10 +": (steep(covered=True, refined=False), True, 30, 1, 1.5),
    "7.11 -": (steep(covered=False, refined=True), False, 30, 2, 2.5),
    "7.11 +": (steep(covered=True, refined=True), True, 30, 2, 2.5),
    "7.12": (ax.tehranchi, True, None, 1, 1.5),
    "7.13": (ax.long_expiry, True, 0, 2, 2.5),
    "1.1": (ax.roper_rutkowski, False, None, 1, 1.5),
}


@pytest.mark.parametrize("equation", FORMULAS)
def test_order_of_the_error(equation):
    function, covered, ratio, logs, power = FORMULAS[equation]
    # The most accurate formulas meet rounding sooner.
    L = np.geomspace(3e2, 5e4, 8) if logs == 2 else np.geomspace(1e3, 1e6, 8)
    k = np.ones(8) if ratio is None else ratio * L
    V = floats(total_vol, k, L, covered=covered)
    # Over these spans a logarithm too many or too few moves the slope by 0.04 or more.
    assert_order(function(k, L) - V, log(L) ** logs / L**power, within=0.035)


def test_constant_in_the_error_of_gulisashvili():
    k, L, V = path(np.full(8, 5e7), 1e8)
    assert (ax.gulisashvili(k, L) - V)[0] * np.sqrt(L[0]) == pytest.approx(-0.384, abs=1e-3)


def test_at_the_money_order():
    V = np.geomspace(0.1, 0.3, 8)
    price = floats(lambda V: mp.erf(V / mp.sqrt(8)), V)
    assert_order(relative(ax.at_the_money(price, terms=4), V), price**8, within=0.01)


@pytest.mark.parametrize(("terms", "error"), [(5, 4.3e-6), (10, 1.4e-10), (40, 0)])
def test_at_the_money_converges(terms, error):
    found = ax.at_the_money(float(mp.erf(1 / mp.sqrt(8))), terms=terms)
    assert 1 - found == pytest.approx(error, rel=0.04, abs=5e-16)
