"""Fitting a named model to each market or smile of a converted table."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ._summary import QuoteError, Summary
from ._table import MARKET_COLUMNS


class Recipe(NamedTuple):
    """Where a model lives, and how it is usually fitted."""

    path: str
    is_per_expiry: bool = False
    vol: str = "lognormal_vol"
    fixed: Mapping[str, float] = {}


MODELS = {
    "heston": Recipe("models.Heston"),
    "variance-gamma": Recipe("models.VarianceGamma"),
    "nig": Recipe("models.NIG"),
    "cgmy": Recipe("models.CGMY"),
    "merton": Recipe("models.Merton"),
    # One smile cannot tell beta from rho, so markets agree on a beta.
    "sabr": Recipe("models.SABR", True, fixed={"beta": 0.5}),
    "normal-sabr": Recipe("models.NormalSABR", True, "normal_vol", {"beta": 0.0}),
    "svi": Recipe("models.SVI", True),
    "cev": Recipe("localvol.CEV"),
    "shifted-lognormal": Recipe("localvol.ShiftedLognormal", vol="normal_vol"),
    "quadratic": Recipe("localvol.Quadratic", vol="normal_vol"),
    "kinked": Recipe("localvol.Kinked", vol="normal_vol"),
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
    recipe: Recipe, quotes: pl.DataFrame, size: int, fixed: dict[str, float]
) -> dict[str, Any]:
    import jax

    from ..calibration import FitStatus, calibrate

    def padded(column: pl.Series, **fill: Any) -> np.ndarray:
        return np.pad(column.to_numpy(), (0, size - len(column)), **fill)

    module, name = recipe.path.split(".")
    model = getattr(importlib.import_module(f"..{module}", __package__), name)
    shift = quotes["shift"] if "shift" in quotes.columns else 0.0
    contract = (quotes["forward"] + shift, quotes["strike"] + shift, quotes["expiry"])
    # Padding with NaN vols, which a fit leaves out, lets all the fits share one compilation.
    vols: dict[str, Any] = {
        recipe.vol.removeprefix("lognormal_"): padded(quotes[recipe.vol], constant_values=np.nan)
    }
    with jax.enable_x64(True):
        try:
            fit = calibrate(model, *(padded(x, mode="edge") for x in contract), fixed=fixed, **vols)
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
    recipe = MODELS[model]
    per_expiry = recipe.is_per_expiry if per_expiry is None else per_expiry
    wanted = [*MARKET_COLUMNS, *keys, "shift", *(["expiry"] if per_expiry else [])]
    keys = [key for key in dict.fromkeys(wanted) if key in table.columns]
    quotes = _quotes_to_fit(table, keys, recipe.vol)
    if quotes.is_empty():
        raise QuoteError("no option has a vol to fit; impliedvol convert shows why")
    summary.assume(
        f"{recipe.vol.replace('_', ' ')}s are fitted with equal weights, those out of the money "
        "where there is a choice"
    )
    for name in recipe.fixed.keys() - fixed.keys():
        summary.assume(f"{name} is {recipe.fixed[name]:g} (--fix {name}=VALUE)")
    groups = quotes.partition_by(keys, maintain_order=True) if keys else [quotes]
    size = max(map(len, groups))
    rows = [_fit(recipe, group, size, {**recipe.fixed, **fixed}) for group in groups]
    labels = pl.concat(
        group[:1].with_columns(model=pl.lit(model))[[*keys, "model"]] for group in groups
    )
    return labels.hstack(pl.DataFrame(rows))
