"""Figures of quoted vols, and of a model against them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.options import read_switch
from ._axes import from_matplotlib, given_or_new
from ._chain import QuotedSmile, interpolate, model_vols, split_by_expiry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 81
_LONGEST_LEGEND = 8
_BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.5}


def _label_vols(axis: Any, normal: bool, text: str = "{} vol ") -> None:
    if normal:
        axis.set_label_text(f"{text.format('Normal')}(price units per √year)")
    else:
        axis.set_label_text(f"{text.format('Lognormal')}(per √year)")
        axis.set_major_formatter(lambda value, _: f"{round(100 * value, 10) + 0:g}%")


def _moneyness_label(normal: bool) -> str:
    return "Strike minus forward (price units)" if normal else "Strike / forward"


def _span(years: float) -> str:
    count, unit = (years, "year") if years >= 0.25 else (365 * years, "day")
    return f"{count:.3g} {unit}{'s' * (f'{count:.3g}' != '1')}"


def _end_to_end(values: np.ndarray) -> np.ndarray:
    return np.linspace(values[0], values[-1], _CURVE_POINTS)


def _expiry_colours(ax: "Axes", smiles: list[QuotedSmile]) -> list[Any]:
    """A colour for each expiry, explained by a legend or, if there are many, a colour bar."""
    colors = from_matplotlib("colors")
    # The palest yellows are left out, as they vanish on white.
    palette = colors.ListedColormap(from_matplotlib("cm").viridis(np.linspace(0, 0.85, 256)))
    expiry = np.array([smile.expiry for smile in smiles])
    if len(smiles) > _LONGEST_LEGEND:
        scale = from_matplotlib("cm").ScalarMappable(colors.LogNorm(*expiry[[0, -1]]), palette)
        ax.figure.colorbar(scale, ax=ax, label="Expiry (years)", format="%g")
        return list(scale.to_rgba(expiry))
    colours = list(palette(np.linspace(0, 1, len(smiles))))
    for years, colour in zip(expiry, colours, strict=True):
        ax.plot([], [], color=colour, label=_span(years))
    return colours


def _finish_legend(ax: "Axes", smiles: list[QuotedSmile], has_curve: bool) -> None:
    """Add what the marks mean to the expiries in the legend."""
    if has_curve:
        ax.plot([], [], color="grey", linestyle="", label="quote", **_DOTS)
        ax.plot([], [], color="grey", label="model")
    if any(np.isfinite(smile.ask).any() for smile in smiles):
        ax.fill_between([], [], color="grey", label="bid to ask", **_BAND)
    if labels := ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small", ncols=1 + (len(labels) > 4))


def smiles(
    quotes: Any, model: Any = None, *, normal: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """Each expiry's vols against moneyness, with their bid-ask band and a model's curve.

    Options without a vol are left out, and so are those in the money, whose vols are mostly noise,
    unless their side of the forward has no others.

    Args:
        quotes: One market's table from ``iv.quotes.convert``, which gives the bands if called with
            ``bid_ask=True``; or a dict of arrays that broadcast, under the same names: ``forward``,
            ``strike``, ``expiry`` and ``lognormal_vol`` or ``normal_vol``.
        model: A model, the result of ``iv.calibrate``, or a function of
            ``(forward, strike, expiry)``. A batch of fits has one for each expiry, shortest first.
        normal: Draw normal vols against ``strike - forward``, in place of lognormal vols against
            ``strike / forward``. Any ``shift`` column is added to both parts of that ratio.
        ax: The axes to draw on.

    Example:
        >>> quotes = {"forward": 100, "strike": [90, 100, 110], "expiry": 0.5}
        >>> ax = iv.plot.smiles(quotes | {"lognormal_vol": [0.23, 0.2, 0.19]})
        >>> ax.get_xlabel()
        'Strike / forward'
    """
    normal = read_switch(normal, "normal", lenient=True)
    chain, ax = split_by_expiry(quotes, normal), given_or_new(ax)
    colours = _expiry_colours(ax, chain)
    for smile, colour in zip(chain, colours, strict=True):
        ax.fill_between(smile.moneyness, smile.bid, smile.ask, color=colour, **_BAND)
        width = 1 if model is None else 0
        ax.plot(smile.moneyness, smile.vol, color=colour, linewidth=width, **_DOTS)
    if model is not None:
        forward, strike, moneyness = (
            np.array([_end_to_end(getattr(s, name)) for s in chain])
            for name in ("forward", "strike", "moneyness")
        )
        curves = model_vols(model, chain, forward, strike, normal)
        for x, curve, colour in zip(moneyness, curves, colours, strict=True):
            ax.plot(x, curve, color=colour, linewidth=1.2)
    _finish_legend(ax, chain, has_curve=model is not None)
    ax.set_xlabel(_moneyness_label(normal))
    _label_vols(ax.yaxis, normal)
    return ax


def residuals(quotes: Any, model: Any, *, normal: bool = False, ax: "Axes | None" = None) -> "Axes":
    """Model minus quoted vol. A point inside its band is a model price between bid and ask.

    The arguments are those of :func:`smiles`.
    """
    normal = read_switch(normal, "normal", lenient=True)
    chain, ax = split_by_expiry(quotes, normal), given_or_new(ax)
    longest = max(len(smile.vol) for smile in chain)
    forward = np.array([np.resize(smile.forward, longest) for smile in chain])
    strike = np.array([np.resize(smile.strike, longest) for smile in chain])
    fitted = model_vols(model, chain, forward, strike, normal)
    for smile, vols, colour in zip(chain, fitted, _expiry_colours(ax, chain), strict=True):
        x, vol = smile.moneyness, smile.vol
        ax.fill_between(x, smile.bid - vol, smile.ask - vol, color=colour, alpha=0.12, linewidth=0)
        ax.plot(x, vols[: len(vol)] - vol, color=colour, linewidth=0.6, **_DOTS)
    ax.axhline(0, color="black", linewidth=0.6)
    _finish_legend(ax, chain, has_curve=False)
    ax.set_xlabel(_moneyness_label(normal))
    _label_vols(ax.yaxis, normal, "{} vol, model minus quote\n")
    return ax


def term_structure(
    quotes: Any, model: Any = None, *, normal: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """The vol at the forward against the expiry, with bars from bid to ask and a model's values.

    Quotes are interpolated linearly between the two nearest strikes. An expiry with strikes on
    only one side of the forward has no quote. The arguments are those of :func:`smiles`.
    """
    normal = read_switch(normal, "normal", lenient=True)
    chain, ax = split_by_expiry(quotes, normal), given_or_new(ax)
    expiry = np.array([smile.expiry for smile in chain])
    vol, bid, ask = (interpolate(chain, x, 0.0 if normal else 1.0) for x in ("vol", "bid", "ask"))
    (dots,) = ax.plot(expiry, vol, "o-" if model is None else "o", markersize=4, label="quote")
    if np.isfinite(ask - bid).any():
        ax.vlines(expiry, bid, ask, color=dots.get_color(), alpha=0.4, lw=4, label="bid to ask")
    if model is not None:
        forward = np.array([[np.median(smile.forward)] for smile in chain])
        ax.plot(expiry, model_vols(model, chain, forward, forward, normal)[:, 0], label="model")
    ax.legend(frameon=False, fontsize="small")
    ax.set_xlabel("Expiry (years)")
    _label_vols(ax.yaxis, normal, "{} vol at the forward\n")
    return ax


def surface(quotes: Any, *, normal: bool = False, ax: "Axes | None" = None) -> "Axes":
    """The vols over moneyness and expiry: in relief, or as a colour map if ``ax`` is flat.

    Each smile is interpolated linearly between its strikes, and not extended. For a model's
    surface, pass a dict with its vols on a grid. The arguments are those of :func:`smiles`.
    """
    normal = read_switch(normal, "normal", lenient=True)
    chain = split_by_expiry(quotes, normal)
    if len(chain) < 2:
        raise ValueError("a surface needs two expiries or more; draw one as a smile")
    quoted = np.sort(np.concatenate([smile.moneyness for smile in chain]))
    # An even grid alone would step over the narrow smiles of short expiries.
    moneyness = np.union1d(_end_to_end(quoted), quoted[:: 1 + len(quoted) // _CURVE_POINTS])
    expiry = np.array([smile.expiry for smile in chain])
    vol = interpolate(chain, "vol", moneyness)
    axes: Any = given_or_new(ax, projection="3d")
    if axes.name == "3d":
        axes.plot_surface(*np.meshgrid(moneyness, expiry), vol, cmap="viridis", ccount=len(vol.T))
        axes.locator_params(nbins=5)
        axes.set_box_aspect(None, zoom=0.88)  # or the last label falls off the figure
        _label_vols(axes.zaxis, normal)
    else:
        mesh = axes.pcolormesh(moneyness, expiry, vol, shading="nearest")
        axes.set_ylim(expiry[0], expiry[-1])
        _label_vols(axes.figure.colorbar(mesh, ax=axes).ax.yaxis, normal)
    axes.set(xlabel=_moneyness_label(normal), ylabel="Expiry (years)")
    return axes
