"""The models that a table can name, and how each is usually fitted."""

import dataclasses
import importlib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._cells.dates import fold
from .._summary import QuoteError, shown

# Rounding to ten digits, as pandas' JSON does, moves SVI's floor by less than this share of it.
_FLOOR_ROUNDING = 1e-5


def svi_floor(values: Mapping[str, float]) -> float:
    """The ``a`` at which an SVI smile's least variance is 0."""
    rho = values["rho"]
    return -values["b"] * values["sigma"] * abs((1 - rho) * (1 + rho)) ** 0.5


class ModelSpec(NamedTuple):
    """Where a model lives, and how it is usually fitted."""

    name: str
    path: str
    """The model's class within the package, as ``module.Class``."""
    is_per_expiry: bool = False
    """Whether each expiry gets a fit of its own by default."""
    vol: str = "lognormal_vol"
    """The column of vols that is fitted."""
    fixed: Mapping[str, float] = {}
    """Parameters that are held at these values unless the user fixes or bounds them."""
    is_exact: bool = True
    """Whether the vols are those of an actual process, and so cannot hold arbitrage."""

    @property
    def model_class(self) -> Any:
        module, name = self.path.split(".")
        return getattr(importlib.import_module(f"...{module}", __package__), name)

    @property
    def is_normal(self) -> bool:
        return self.vol == "normal_vol"

    @property
    def has_shift(self) -> bool:
        return any(field.name == "shift" for field in dataclasses.fields(self.model_class))

    @property
    def columns(self) -> list[str]:
        """The fields that a table holds. A shift belongs to the quotes, so it is not among them."""
        fields = dataclasses.fields(self.model_class)
        return [field.name for field in fields if field.name != "shift"]

    @property
    def settings(self) -> dict[str, int]:
        """The columns that are never fitted, such as an expansion's order, with their defaults."""
        fields: Any = dataclasses.fields(self.model_class)
        return {field.name: field.default for field in fields if field.metadata.get("static")}

    @property
    def parameters(self) -> list[str]:
        """The columns that can be fitted."""
        settings = self.settings
        return [name for name in self.columns if name not in settings]

    def build(self, values: Mapping[str, float]) -> Any:
        """The model with these values. One that it does not allow raises ``ValueError``.

        SVI's ``a`` is raised to its floor if rounding took it below.
        """
        fields: dict[str, Any] = dict(values)
        for name in self.settings.keys() & fields.keys():
            if not float(fields[name]).is_integer():
                raise ValueError(f"{name} must be a whole number, not {fields[name]}")
            fields[name] = int(fields[name])
        if self.name == "svi":
            floor = svi_floor(fields)
            # Just above the floor, since compiled code may round it another way.
            least = floor * (1 - 1e-15)
            if floor * (1 + _FLOOR_ROUNDING) <= fields["a"] < least:
                fields["a"] = least
        return self.model_class(**fields)

    def vols(self, model: Any, forward: Any, strike: Any, expiry: Any) -> Any:
        """A model's vols of the kind that is fitted."""
        return (model.normal_vol if self.is_normal else model.implied_vol)(forward, strike, expiry)


MODELS = {
    spec.name: spec
    for spec in (
        ModelSpec("heston", "models.Heston"),
        ModelSpec("variance-gamma", "models.VarianceGamma"),
        ModelSpec("nig", "models.NIG"),
        ModelSpec("cgmy", "models.CGMY"),
        ModelSpec("merton", "models.Merton"),
        # One smile cannot tell beta from rho, so markets agree on a beta.
        ModelSpec("sabr", "models.SABR", is_per_expiry=True, fixed={"beta": 0.5}, is_exact=False),
        ModelSpec(
            "normal-sabr",
            "models.NormalSABR",
            is_per_expiry=True,
            vol="normal_vol",
            fixed={"beta": 0.0},
            is_exact=False,
        ),
        ModelSpec("svi", "models.SVI", is_per_expiry=True, is_exact=False),
        ModelSpec("cev", "localvol.CEV", is_exact=False),
        ModelSpec("shifted-lognormal", "localvol.ShiftedLognormal", vol="normal_vol"),
        ModelSpec("quadratic", "localvol.Quadratic", vol="normal_vol", is_exact=False),
        ModelSpec("kinked", "localvol.Kinked", vol="normal_vol"),
    )
}


def spec_named(text: str) -> ModelSpec | None:
    """The model of this name, in any case and with or without its hyphen."""
    letters = re.sub(r"[\W_]", "", fold(text))
    return next((spec for name, spec in MODELS.items() if name.replace("-", "") == letters), None)


def find_spec(model: Any) -> ModelSpec:
    """The entry for the name or the class that a caller passed."""
    if isinstance(model, str):
        spec = spec_named(model)
    else:
        spec = next((spec for spec in MODELS.values() if spec.model_class is model), None)
    if spec is None:
        is_instance = any(isinstance(model, spec.model_class) for spec in MODELS.values())
        remedy = "; to begin from a model, pass its name and start=model" if is_instance else ""
        raise QuoteError(f"--model takes one of {', '.join(MODELS)}, not {shown(model)}{remedy}")
    return spec
