from impliedvol_jax import localvol

from . import Case

FEW = {"nodes": 12}
OPTION = (0.03, 0.04, 2.0)


def linear(s):
    return 0.008 + 0.2 * s


def surface(strike, expiry):
    return 0.2 + 0.05 * strike * strike + 0.01 * expiry


CASES = [
    Case(
        "localvol.coefficients",
        lambda spot, mu, strike: localvol.coefficients(
            linear, spot, strike, order=1, drift=(mu,), **FEW
        ),
        (0.03, 0.002, 0.05),
    ),
    Case("localvol.normal_vol", lambda *x: localvol.normal_vol(linear, *x, order=0, **FEW), OPTION),
    Case(
        "localvol.lognormal_vol",
        lambda *x: localvol.lognormal_vol(linear, *x, order=0, **FEW),
        OPTION,
    ),
    Case(
        "localvol.leading_normal_vol",
        lambda *x: localvol.leading_normal_vol(linear, *x, **FEW),
        OPTION[:2],
    ),
    Case(
        "localvol.leading_lognormal_vol",
        lambda *x: localvol.leading_lognormal_vol(linear, *x, **FEW),
        OPTION[:2],
    ),
    Case(
        "localvol.midpoint_normal_vol",
        lambda *x: localvol.midpoint_normal_vol(linear, *x),
        OPTION[:2],
    ),
    Case(
        "localvol.stochastic_normal_vol",
        lambda *x: localvol.stochastic_normal_vol(linear, *x, **FEW),
        (0.03, 0.04, 0.4, -0.3),
    ),
    Case(
        "localvol.kink_term",
        lambda forward, expiry: localvol.kink_term(
            lambda s: 0.3 * s + 0.2 * abs(s - 0.03), 0.03 + 0 * forward, expiry
        ),
        (0.03, 2.0),
    ),
    Case("localvol.solve", lambda *x: localvol.solve(linear, *x)[:2], OPTION),
    Case("localvol.dupire_normal", lambda *x: localvol.dupire_normal(surface, *x), (1.0, 1.2, 2.0)),
    Case(
        "localvol.dupire_lognormal",
        lambda *x: localvol.dupire_lognormal(surface, *x),
        (1.0, 1.2, 2.0),
    ),
    Case(
        "localvol.atm_lognormal_to_normal",
        localvol.atm_lognormal_to_normal,
        (0.3, -0.05, 0.07, 2.0, 4.0),
    ),
    Case(
        "localvol.atm_normal_to_lognormal",
        localvol.atm_normal_to_lognormal,
        (0.6, 0.05, 0.07, 2.0, 4.0),
    ),
    Case(
        "localvol.ShiftedLognormal.normal_vol",
        lambda b, *x: localvol.ShiftedLognormal(0.008, b).normal_vol(*x),
        (0.1, *OPTION),
    ),
    Case(
        "localvol.ShiftedLognormal.call_at_spot",
        lambda b, *x: localvol.ShiftedLognormal(0.008, b).call_at_spot(*x),
        (0.1, 0.03, 2.0, 0.001),
    ),
    Case(
        "localvol.CEV.normal_vol",
        lambda beta, *x: localvol.CEV(0.05, beta, order=0).normal_vol(*x),
        (0.5, *OPTION),
    ),
    Case(
        "localvol.Quadratic.normal_vol",
        lambda rho, *x: localvol.Quadratic(0.008, 0.2, rho, order=0).normal_vol(*x),
        (0.3, *OPTION),
    ),
    Case(
        "localvol.Kinked.normal_vol",
        lambda b, *x: localvol.Kinked(0.008, -0.1, b).normal_vol(*x),
        (0.2, *OPTION),
    ),
]
