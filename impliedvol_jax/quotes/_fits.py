"""Fitting a named model to each market or smile of a converted table."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ._summary import QuoteError, Summary
from ._table import MARKET_COLUMNS


class ModelSpec(NamedTuple):
    """Where a model lives, and how it is usually fitted."""

    path: str
    """The model's class within the package, as ``module.Class``."""
    is_per_expiry: bool = False
    """Whether each expiry gets a fit of its own by default."""
    vol: str = "lognormal_vol"
    """The column of vols that is fitted."""
    fixed: Mapping[str, float] = {}
    """Parameters that are held at these values unless the user gives others."""


MODELS = {
    "heston": ModelSpec("models.Heston"),
    "variance-gamma": ModelSpec("models.VarianceGamma"),
    "nig": ModelSpec("models.NIG"),
    "cgmy": ModelSpec("models.CGMY"),
    "merton": ModelSpec("models.Merton"),
    # One smile cannot tell beta from rho, so markets agree on a beta.
    "sabr": ModelSpec("models.SABR", True, fixed={"beta": 0.5}),
    "normal-sabr": ModelSpec("models.NormalSABR", True, "normal_vol", {"beta": 0.0}),
    "svi": ModelSpec("models.SVI", True),
    "cev": ModelSpec("localvol.CEV"),
    "shifted-lognormal": ModelSpec("localvol.ShiftedLognormal", vol="normal_vol"),
    "quadratic": ModelSpec("localvol.Quadratic", vol="normal_vol"),
    "kinked": ModelSpec("localvol.Kinked", vol="normal_vol"),
}


def _quotes_to_fit(table: pl.DataFrame, keys: list[str], vol: str) -> pl.DataFrame:
    """Options that have a vol. Those in the money count only on a wing that has no others.

    Where the option out of the money has lost its bid, the one in the money holds only noise.
    """
    wing = pl.col("strike") >= pl.col("forward")
    is_out = pl.col("is_call") == wing
    usable = table.filter(pl.col(vol).is_finite() & (pl.col(vol) > 0))
    return usable.filter(is_out | ~is_out.any().over(*dict.fromkeys([*keys, "expiry"]), wing))


def _fit(
    spec: ModelSpec, quotes: pl.DataFrame, size: int, fixed: dict[str, float]
) -> dict[str, Any]:
    import jax

    from .._core.batching import pad_to
    from ..calibration import FitStatus, calibrate

    module, name = spec.path.split(".")
    model = getattr(importlib.import_module(f"..{module}", __package__), name)
    shift = quotes["shift"] if "shift" in quotes.columns else 0.0
    columns = (
        quotes["forward"] + shift,
        quotes["strike"] + shift,
        quotes["expiry"],
        quotes[spec.vol],
    )
    # Padding with NaN, which a fit leaves out, lets all the fits share one compilation.
    forward, strike, expiry, vol = (pad_to(x.to_numpy(), size, np.nan) for x in columns)
    vols: dict[str, Any] = {spec.vol.removeprefix("lognormal_"): vol}
    with jax.enable_x64(True):
        try:
            fit = calibrate(model, forward, strike, expiry, fixed=fixed, **vols)
        except (TypeError, ValueError) as error:
            raise QuoteError(f"{name} cannot be fitted: {error}") from None
    values, errors = (
        {key: float(x) for key, x in vars(tree).items() if key != "shift"}
        for tree in (fit.model, fit.standard_errors)
    )
    return values | {
        "rmse": float(fit.rmse),
        "max_error": float(np.fmax.reduce(np.abs(np.asarray(fit.residuals)))),
        "quotes": int(fit.quote_count),
        "status": FitStatus(int(fit.status)).name.lower(),
        **{f"{key}_standard_error": error for key, error in errors.items() if key not in fixed},
    }


def fit_table(
    table: pl.DataFrame,
    model: str,
    *,
    keys: Sequence[str],
    fixed: Mapping[str, float],
    per_expiry: bool | None,
    summary: Summary,
) -> pl.DataFrame:
    """A row of parameters and errors for each group of options that agree in these key columns."""
    spec = MODELS[model]
    per_expiry = spec.is_per_expiry if per_expiry is None else per_expiry
    wanted = [*MARKET_COLUMNS, *keys, "shift", *(["expiry"] if per_expiry else [])]
    keys = [key for key in dict.fromkeys(wanted) if key in table.columns]
    quotes = _quotes_to_fit(table, keys, spec.vol)
    if quotes.is_empty():
        raise QuoteError("no option has a vol to fit; impliedvol convert shows why")
    summary.assume(
        f"{spec.vol.replace('_', ' ')}s are fitted with equal weights, those out of the money "
        "where there is a choice"
    )
    for name in spec.fixed.keys() - fixed.keys():
        summary.assume(f"{name} is {spec.fixed[name]:g} (--fix {name}=VALUE)")
    groups = quotes.partition_by(keys, maintain_order=True) if keys else [quotes]
    size = max(map(len, groups))
    rows = [_fit(spec, group, size, {**spec.fixed, **fixed}) for group in groups]
    labels = pl.concat(
        group[:1].with_columns(model=pl.lit(model))[[*keys, "model"]] for group in groups
    )
    return labels.hstack(pl.DataFrame(rows))
