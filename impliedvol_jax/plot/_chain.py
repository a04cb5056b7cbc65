"""A table of quotes as a smile for each expiry, and a model's vols beside them."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.option_type import read_is_call
from .._core.precision import in_float64

_MARKET_COLUMNS = ("underlying", "as_of")


class _Rows(NamedTuple):
    """A table of quotes as flat float64 columns of one length. What it lacks is NaN."""

    expiry: np.ndarray
    forward: np.ndarray
    strike: np.ndarray
    vol: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    """With ``bid``, the vols at the two ends of the spread."""
    is_call: np.ndarray
    """Positive for a call."""
    shift: np.ndarray
    """0 if the table has none."""


class QuotedSmile(NamedTuple):
    """The quotes of one expiry, by rising strike. A missing bid or ask is NaN."""

    expiry: float
    forward: np.ndarray
    strike: np.ndarray
    moneyness: np.ndarray
    vol: np.ndarray
    bid: np.ndarray
    ask: np.ndarray


def _column_names(quotes: Any) -> list[str]:
    for attribute in ("column_names", "columns"):  # Arrow's `columns` holds the data
        if hasattr(quotes, attribute):
            return list(getattr(quotes, attribute))
    if hasattr(quotes, "keys"):
        return list(quotes.keys())
    raise TypeError(
        f"quotes must be a table from iv.quotes.convert, or a dict of arrays, "
        f"not {type(quotes).__name__}"
    )


def _flat_columns(quotes: Any, vol: str) -> _Rows:
    """The columns of one market. ``vol`` is the name of its column of vols."""
    names = _column_names(quotes)
    needed = ("expiry", "forward", "strike", vol)
    if missing := [name for name in needed if name not in names]:
        raise ValueError(f"the quotes lack {', '.join(missing)}; iv.quotes.convert adds them")
    for name in _MARKET_COLUMNS:
        if name in names and len(np.unique(np.asarray(quotes[name]).astype(str))) > 1:
            raise ValueError(f"the quotes have more than one {name}; select the rows of one")

    def optional(name: str, default: float = np.nan) -> Any:
        return quotes[name] if name in names else default

    given = _Rows(
        expiry=quotes["expiry"],
        forward=quotes["forward"],
        strike=quotes["strike"],
        vol=quotes[vol],
        bid=optional(f"bid_{vol}"),
        ask=optional(f"ask_{vol}"),
        is_call=read_is_call(optional("is_call")),
        shift=optional("shift", 0.0),
    )
    return _Rows._make(
        x.ravel() for x in np.broadcast_arrays(*(np.asarray(x, float) for x in given))
    )


def split_by_expiry(quotes: Any, normal: bool) -> list[QuotedSmile]:
    """The options that have a vol; those in the money only on a wing that has no others."""
    kind = "normal_vol" if normal else "lognormal_vol"
    expiry, forward, strike, vol, bid, ask, is_call, shift = _flat_columns(quotes, kind)
    with np.errstate(all="ignore"):
        moneyness = strike - forward if normal else (strike + shift) / (forward + shift)
        usable = np.isfinite(vol + moneyness + expiry) & (vol > 0) & (expiry > 0)
    if not usable.any():
        raise ValueError(f"no option has a {kind} to draw; the status column says why")
    wing = strike >= forward
    is_out = np.where(wing, is_call > 0, is_call <= 0)  # false where the type is NaN
    smiles = []
    for years in np.unique(expiry[usable]):
        rows = np.flatnonzero(usable & (expiry == years))
        rows = rows[is_out[rows] | ~np.isin(wing[rows], wing[rows[is_out[rows]]])]
        rows = rows[np.argsort(moneyness[rows], kind="stable")]
        smiles.append(
            QuotedSmile(
                years, forward[rows], strike[rows], moneyness[rows], vol[rows], bid[rows], ask[rows]
            )
        )
    return smiles


def interpolate(smiles: list[QuotedSmile], field: str, moneyness: Any) -> np.ndarray:
    """One row per expiry: the field between the quoted strikes, and NaN beyond them."""
    return np.array(
        [np.interp(moneyness, s.moneyness, getattr(s, field), np.nan, np.nan) for s in smiles]
    )


def unwrap(model: Any) -> Any:
    """The model itself, or that of a fit. A batch of fits becomes a row for each."""
    if not hasattr(model, "rmse"):
        return model
    is_batch = np.ndim(model.rmse) == 1
    return jax.tree.map(lambda x: np.asarray(x)[:, None], model.model) if is_batch else model.model


def model_vols(
    model: Any, smiles: list[QuotedSmile], forward: np.ndarray, strike: np.ndarray, normal: bool
) -> np.ndarray:
    """A model's vols at options that have a row for each smile, in one call."""
    model, name = unwrap(model), "normal_vol" if normal else "implied_vol"
    function = getattr(model, name, model)
    if not callable(function):
        raise TypeError(
            f"model must be a fit, have a method {name}, or be a function of "
            f"(forward, strike, expiry), not {type(model).__name__}"
        )
    for leaf in jax.tree.leaves(model):
        if np.ndim(leaf) == 2 and np.shape(leaf)[1] == 1 and len(leaf) not in (1, len(smiles)):
            raise ValueError(
                f"the model has {len(leaf)} rows, but {len(smiles)} expiries have a vol to draw"
            )
    expiry = np.array([[smile.expiry] for smile in smiles])
    with in_float64():
        return np.broadcast_to(function(forward, strike, expiry), strike.shape)
