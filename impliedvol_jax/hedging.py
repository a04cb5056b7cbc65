"""Delta hedging: greeks along a smile, the P&L of a hedge, and normal against lognormal."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import bachelier, black, bsm
from ._core.arrays import ArrayLike, broadcast_option, guard, shield
from ._core.display import html_table, text_table
from ._core.elementwise import elementwise
from ._kernels.black_price import locate, price_and_vega
from ._kernels.mills import mills_moment, mills_ratio
from ._numerics.elementary import log1p_over
from ._pricing.conversion import lognormal_to_normal
from ._pricing.greeks import Greeks
from ._pricing.lognormal import option_on_forward

__all__ = ["Comparison", "Pnl", "Ratios", "TotalGreeks", "compare", "pnl", "smile_greeks"]

_ModelName = Literal["black", "bachelier", "bsm"]
_MODELS = {"black": black, "bachelier": bachelier, "bsm": bsm}


def _model_named(name: str) -> ModuleType:
    if name not in _MODELS:
        raise ValueError(f"model must be one of {', '.join(map(repr, _MODELS))}, not {name!r}")
    return _MODELS[name]


class TotalGreeks(NamedTuple):
    """Derivatives in the forward (or spot) when the vol moves with it."""

    delta: Array
    gamma: Array


def smile_greeks(
    smile: Callable[..., Any],
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    model: _ModelName = "black",
    **options: ArrayLike,
) -> TotalGreeks:
    """The total delta and gamma of an option whose vol follows a smile.

    Args:
        smile: ``smile(forward, strike, expiry)`` gives the vol of each option, as a model's
            ``implied_vol`` does. It must be twice differentiable in the forward.
        forward: The forward, or for ``"bsm"`` the spot.
        strike: Strike price.
        expiry: Years to expiry.
        is_call: True for a call, False for a put.
        model: The pricer that the smile's vols are for: ``"black"``, ``"bachelier"`` or ``"bsm"``.
        **options: That pricer's own options, such as ``discount`` or ``rate``.

    Example:
        >>> skew = lambda forward, strike, expiry: 0.2 - 0.1 * jnp.log(strike / forward)
        >>> print(f"{iv.hedging.smile_greeks(skew, 100.0, 100.0, 1.0).delta:.4f}")
        0.5795
    """
    pricer = _model_named(model).price
    is_call, *args = broadcast_option(is_call, forward, strike, expiry, *options.values())

    def price(vol: Any, *args: Array) -> Array:
        return pricer(vol, *args[:3], is_call, **dict(zip(options, args[3:], strict=True)))

    # The smile's parameters are shared by all options, so it must never see a bad one.
    valid = ~jnp.isnan(price(1.0, *args))
    forward, *rest = guard(valid, *args)
    one = jnp.ones_like(forward)

    def price_and_delta(forward: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda x: price(smile(x, *rest[:2]), x, *rest), (forward,), (one,))

    (value, delta), (_, gamma) = jax.jvp(price_and_delta, (forward,), (one,))
    valid &= ~jnp.isnan(value)
    return TotalGreeks(jnp.where(valid, delta, jnp.nan), jnp.where(valid, gamma, jnp.nan))


class Pnl(NamedTuple):
    """The gain on one long option, delta-hedged once, after a move."""

    exact: Array
    """From pricing the option again, at the same vol."""
    estimate: Array
    """From gamma and theta: ``gamma * (move**2 - breakeven**2) / 2``."""


def pnl(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    move: ArrayLike,
    horizon: ArrayLike = 1 / 252,
    model: _ModelName = "black",
    **options: ArrayLike,
) -> Pnl:
    """The P&L of a delta-hedged option when the forward changes by ``move`` in ``horizon`` years.

    A horizon past the expiry ends at the expiry. For ``"bsm"`` the position pays interest and
    dividends. ``model`` and ``options`` are as in :func:`smile_greeks`.

    Example:
        >>> move = iv.black.breakeven(0.2, 100.0, 100.0, 1.0) * np.array([0.0, 1.0, 2.0])
        >>> print(iv.hedging.pnl(0.2, 100.0, 100.0, 1.0, move=move).exact.round(3) + 0)
        [-0.016  0.     0.046]
    """
    numbers = (vol, forward, strike, expiry, move, horizon, *options.values())
    return _pnl(_model_named(model), tuple(options), *broadcast_option(is_call, *numbers))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _pnl(model: ModuleType, names: tuple[str, ...], is_call: Array, *numbers: Array) -> Pnl:
    def hedge(*numbers: Array) -> Pnl:
        vol, forward, strike, expiry, move, horizon = numbers[:6]
        options = dict(zip(names, numbers[6:], strict=True))
        option, horizon = (vol, forward, strike, expiry, is_call), jnp.minimum(horizon, expiry)
        greeks, before = model.greeks(*option, **options), model.price(*option, **options)
        after = model.price(vol, forward + move, strike, expiry - horizon, is_call, **options)
        interest, payout = (jnp.expm1(options.get(n, 0) * horizon) for n in ("rate", "dividend"))
        hedge_cost = greeks.delta * (move + (forward + move) * payout - forward * interest)
        breakeven = model.breakeven(*option, horizon=horizon, **options)
        exact = (after - before) - before * interest - hedge_cost
        return Pnl(exact, 0.5 * greeks.gamma * (move - breakeven) * (move + breakeven))

    valid = jnp.isfinite(sum(hedge(*jax.lax.stop_gradient(numbers))))
    return Pnl(*(jnp.where(valid, part, jnp.nan) for part in hedge(*shield(valid, *numbers))))


class Ratios(NamedTuple):
    """Each quantity in the normal model over the same in the lognormal model."""

    delta: Array
    gamma: Array
    vega: Array
    theta: Array
    breakeven: Array


class Comparison(NamedTuple):
    """One option at one price, seen through both models."""

    normal_vol: Array
    normal: Greeks
    lognormal: Greeks
    normal_breakeven: Array
    lognormal_breakeven: Array
    ratio: Ratios
    """Normal over lognormal, finite also where both greeks underflow."""
    limit: Ratios
    """What ``ratio`` tends to as the expiry goes to zero."""

    def _table(self) -> tuple[str, list[tuple[Any, ...]], tuple[str, ...]]:
        normal = (*self.normal[:4], self.normal_breakeven)
        lognormal = (*self.lognormal[:4], self.lognormal_breakeven)
        rows = zip(Ratios._fields, normal, lognormal, self.ratio, self.limit, strict=True)
        header = ("", "normal", "lognormal", "ratio", "limit")
        return "Comparison", [*rows, ("normal_vol", self.normal_vol)], header

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


@elementwise()
def compare(
    vol: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    is_call: ArrayLike = True,
    *,
    horizon: ArrayLike = 1 / 252,
    shift: ArrayLike = 0.0,
) -> Comparison:
    """Normal and lognormal greeks and breakeven moves of one option at equal price.

    ``vol`` is the lognormal vol. With ``m = strike / forward`` and ``R = log(m) / (m - 1)``, the
    ratios tend at short expiry to R for delta out of the money (1 in the money), R squared for
    gamma, ``R / forward`` for vega, 1 for theta and ``1 / R`` for the breakeven move. This is
    Proposition 3 of Grunspan's note on the normal and lognormal vols, corrected.

    Example:
        >>> both = iv.hedging.compare(0.2, 100.0, 150.0, 1e-4)
        >>> print(f"{both.ratio.gamma:.5f} {both.limit.gamma:.5f}")
        0.65761 0.65761
    """
    is_call, *args = broadcast_option(is_call, vol, forward, strike, expiry, horizon, shift)
    valid = (lognormal_to_normal(*args[:4], shift=args[5]) > 0) & (args[4] >= 0)
    vol, forward, strike, expiry, horizon, shift = shield(valid, *args)
    terms = (forward, strike, expiry, is_call)
    normal_vol = lognormal_to_normal(vol, forward, strike, expiry, shift=shift)
    normal, lognormal = bachelier.greeks(normal_vol, *terms), black.greeks(vol, *terms, shift=shift)

    # The time values are equal, so the ratio of the Gaussian factors is that of the Mills factors.
    option = option_on_forward(is_call, expiry, forward, strike, jnp.ones_like(vol), shift)
    V, W, level = vol * jnp.sqrt(expiry), normal_vol * jnp.sqrt(expiry), option.forward
    point, h = locate(option.k, V), option.payoff.distance / W
    price, density = price_and_vega(point, False)
    vega = price / (density * W * mills_moment(1, h))
    out_of_money = is_call == (option.payoff.gap >= 0)
    in_tail = out_of_money & ~(is_call & point.covered)
    tails = vega * level * mills_ratio(h) / mills_ratio(jnp.where(is_call, point.x, point.b))
    delta = jnp.where(in_tail, tails, normal.delta / jnp.where(in_tail, 1, lognormal.delta))
    ratio = Ratios(delta, vega * level * level * V / W, vega, vega * W / V, W / (level * V))

    R = log1p_over(option.payoff.gap / level)
    result = Comparison(
        normal_vol,
        normal,
        lognormal,
        bachelier.breakeven(normal_vol, *terms, horizon=horizon),
        black.breakeven(vol, *terms, horizon=horizon, shift=shift),
        ratio,
        Ratios(jnp.where(out_of_money, R, 1), R * R, R / level, jnp.ones_like(R), 1 / R),
    )
    return jax.tree.map(lambda part: jnp.where(valid, part, jnp.nan), result)
