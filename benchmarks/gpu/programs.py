"""The programs that are compiled, each for a million options, and their budgets."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import impliedvol_jax as iv
from benchmarks.gpu.compiler import Cost
from tests.contract.cases import CASES, MODELS, function_case, linear

OPTIONS = 10**6
ONE_KERNEL = Cost(kernels=1, blocks=1, trips=0, megabytes=0.001)  # a tuple's own bytes
CASH = [0.1, 0.35, 0.6, 0.85], [0.5] * 4
BOTH_TYPES = np.float64, np.float32
# The expansions of several kernels. Like all budgets, these leave a quarter for XLA to change.
EXPANSIONS = {
    "equivalence_error": Cost(3, 1, 0, 20),
    "gao_lee_best": Cost(17, 1, 4, 30),
    "grunspan_coefficients": Cost(18, 1, 3, 150),
    "inversion_coefficients": Cost(18, 1, 3, 150),
}


class Program(NamedTuple):
    name: str
    function: Callable
    shapes: list[tuple[int, ...]]
    budget: Cost
    dtypes: tuple[type, ...] = (np.float64,)


def formula(kernels, megabytes):
    return ONE_KERNEL._replace(kernels=kernels, megabytes=megabytes)


def in_blocks(kernels, trips):
    """A million options may take 64 blocks and 4 GB."""
    return Cost(kernels, 64, trips, 4000)


def of_case(case, budget, dtypes=(np.float64,)):
    """The sample call of a public function, with one set of parameters and both option types."""
    shapes = [() if name.startswith("model.") else (OPTIONS,) for name in case.point]
    return Program(case.name, lambda flag, *x: case(x, flag), [(OPTIONS,), *shapes], budget, dtypes)


def named(name, budget, dtypes=(np.float64,)):
    return of_case(next(case for case in CASES if case.name == name), budget, dtypes)


def with_gradient(program, budget):
    def function(flag, *numbers):
        value, pull_back = jax.vjp(lambda *x: program.function(flag, *x), *numbers)
        return value, pull_back(jnp.ones_like(value))

    return program._replace(
        name=f"{program.name} and its gradient", function=function, budget=budget
    )


def core():
    for model in ("black", "bachelier", "bsm"):
        yield (inverter := named(f"{model}.implied_vol", ONE_KERNEL, BOTH_TYPES))
        yield with_gradient(inverter, formula(5, 1))
        yield named(f"{model}.price", ONE_KERNEL, BOTH_TYPES)
        yield named(f"{model}.greeks", formula(1, 1), BOTH_TYPES)
        yield named(f"{model}.higher_greeks", formula(2, 1))
    for name in ("black.total_vol", "lognormal_to_normal", "normal_to_lognormal"):
        yield named(name, ONE_KERNEL, BOTH_TYPES)


def expansions():
    for case in CASES:
        if case.name.startswith("asymptotics."):
            yield of_case(case, EXPANSIONS.get(case.name.partition(".")[2], ONE_KERNEL))
    for name, orders in (
        ("gao_lee", {"terms": 2, "iterations": 3}),
        ("grunspan", {"order": 6}),
        ("lognormal_to_normal", {"order": 2}),
        ("normal_to_lognormal", {"order": 2}),
    ):
        variant = ", ".join(f"{key}={value}" for key, value in orders.items())
        case = function_case(
            f"asymptotics.{name}", getattr(iv.asymptotics, name), variant, **orders
        )
        yield of_case(case, ONE_KERNEL, BOTH_TYPES)


def models():
    for name in ("SABR.implied_vol", "NormalSABR.normal_vol", "SVI.implied_vol"):
        yield named(f"models.{name}", formula(2, 1))
    yield (heston := named("models.Heston.implied_vol", in_blocks(90, 80)))
    yield with_gradient(heston, in_blocks(110, 80))
    yield named("models.Heston.large_strike_vol", in_blocks(22, 80))
    for name in ("VarianceGamma.implied_vol", "Merton.implied_vol"):
        yield named(f"models.{name}", in_blocks(90, 80))
    # Under a trace, closed forms take all their options at once.
    yield named("models.VarianceGamma.joint_vol", Cost(30, 1, 80, 5200))


def local_vol():
    def solved(_, strike, expiry):
        return iv.localvol.solve(linear, 100.0, strike, expiry)

    case = function_case("localvol.normal_vol", iv.localvol.normal_vol, "order=2", order=2)
    yield of_case(case, in_blocks(180, 105))
    levels = np.linspace(50.0, 150.0, 101)
    table = iv.localvol.from_table(levels, 8 + 0.2 * levels)
    case = function_case("localvol.normal_vol", case.public, "of a table", order=2, local_vol=table)
    yield of_case(case, in_blocks(600, 3_100_000))
    yield named("localvol.CEV.normal_vol", in_blocks(30, 25))
    yield named("localvol.dupire_lognormal", formula(1, 1))
    yield Program(
        "localvol.solve, 50 expiries", solved, [(), (OPTIONS // 50,), (50, 1)], in_blocks(90, 890)
    )


def american():
    # With traced rates, a program holds both the integral equation and the grid.
    yield named("american.price", in_blocks(170, 30_000))
    yield named("american.implied_vol", in_blocks(260, 1_200_000))
    yield named("american.greeks", in_blocks(430, 175_000))
    case = function_case("american.greeks", iv.american.greeks, "with cash", cash_dividends=CASH)
    yield of_case(case, in_blocks(490, 875_000))


def surfaces():
    for name in ("vol", "local_vol", "variance_swap"):
        yield named(f"surface.Surface.{name}", in_blocks(30, 0))


def calibrations():
    def smiles(_, strike, vol):
        return jax.vmap(lambda x: iv.calibrate(iv.models.SVI, 100.0, strike, 1.0, x).model)(vol)

    def heston(_, strike, expiry, vol):
        start = iv.models.Heston(**MODELS["models.Heston"])
        return iv.calibrate(start, 100.0, strike, expiry, vol).model

    shapes = [(), (100,), (OPTIONS // 100, 100)]
    # The starting guess tries 136 points for each quote at once.
    yield Program("calibrate, 10,000 SVI smiles", smiles, shapes, Cost(105, 1, 2, 9750))
    shapes = [(), (200,), (50, 1), (50, 200)]
    yield Program("calibrate, Heston on 10,000 quotes", heston, shapes, in_blocks(155, 80))


def programs():
    """Each function takes an array of option types first, and then numbers."""
    for family in (core, expansions, models, local_vol, american, surfaces, calibrations):
        yield from family()
