"""Sample calls of the expansions, at low orders."""

from functools import partial

import jax.numpy as jnp

from impliedvol_jax import asymptotics

from . import Case

SMALL_PRICE, SMALL_VOL = (0.7, 25.0), (0.7, 0.15)
NORMAL, LOGNORMAL = (20.0, 100.0, 120.0, 0.5), (0.3, 100.0, 120.0, 0.5)


def case(name, args, **options):
    return Case(f"asymptotics.{name}", partial(getattr(asymptotics, name), **options), args)


CASES = [
    case("gao_lee", SMALL_PRICE, terms=2, iterations=1),
    case("gao_lee_correction", SMALL_PRICE, terms=2, covered=True),
    case("gao_lee_scheme", SMALL_PRICE, h=lambda k, u: jnp.log(k / u), etas=[jnp.minimum]),
    case("gao_lee_variance_series", SMALL_PRICE, terms=2),
    case("gao_lee_price", SMALL_VOL, terms=2),
    case("out_of_the_money", SMALL_PRICE),
    case("covered_call", SMALL_PRICE),
    case("short_expiry", SMALL_PRICE),
    case("short_expiry_expanded", SMALL_PRICE),
    case("proportional_strike", (10.0, 25.0, 0.4), refined=False),
    case("long_expiry", SMALL_PRICE),
    case("at_the_money", (0.2,), terms=3),
    case("roper_rutkowski", SMALL_PRICE),
    case("tehranchi", SMALL_PRICE),
    case("gulisashvili", SMALL_PRICE),
    case("lee_wing_slope", (3.0,)),
    case("short_expiry_terms", (0.4, 2.0, 0.7)),
    case("at_the_money_terms", (0.3, -0.2)),
    case("large_strike_terms", (3.0, -2.0, 0.3, 0.7)),
    case("long_expiry_terms", (0.4, 0.5, 0.7, -3.0)),
    case("joint_terms", (0.8, 0.5, 0.7, -3.0)),
    case("grunspan", SMALL_PRICE, order=3),
    case("grunspan_coefficients", (0.7,), order=3),
    case("grunspan_extreme_strike", (10.0, 60.0)),
    case("grunspan_price", SMALL_VOL, order=1, regime="extreme_strike"),
    case("at_the_money_price", (0.5,), terms=2),
    case("invert_price_series", (25.0, 1.5, 0.7), alphas=[-1.5], order=3),
    case("inversion_coefficients", (1.5, 0.7), alphas=[-1.5], order=3),
    case("normal_time_value", NORMAL),
    case("normal_time_value_series", (8.0, *NORMAL[1:]), terms=2),
    case("grunspan_normal", (1e-9, *NORMAL[1:]), order=2),
    case("lognormal_to_normal", LOGNORMAL, order=0),
    case("normal_to_lognormal", NORMAL, order=1),
    case("total_vol_error", (*SMALL_PRICE, 0.2)),
    case("gao_lee_error", SMALL_PRICE, terms=0, iterations=1),
    case("grunspan_error", SMALL_PRICE, order=1),
    case("gao_lee_best", (1.0, 7.0), max_terms=1),
    case("normal_vol_error", (0.01, *NORMAL[1:], 15.0)),
    case("equivalence_error", (0.3, 45.0, *NORMAL[1:])),
]
