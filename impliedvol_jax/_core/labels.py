"""Noticing pandas and xarray arguments whose labels differ. Neither library is imported."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from .notices import warn


class _Axis(NamedTuple):
    dimension: Hashable  # its name in xarray, and None in pandas
    labels: Any  # a pandas index, or None

    def differs_from(self, other: "_Axis") -> bool:
        if None not in (self.dimension, other.dimension) and self.dimension != other.dimension:
            return True
        if self.labels is None or other.labels is None:
            return False
        return not self.labels.equals(other.labels)


def _axes(value: Any) -> list[_Axis]:
    """The labelled axes of an argument, from the last, as broadcasting pairs them."""
    if hasattr(value, "indexes") and hasattr(value, "dims"):
        return [_Axis(name, value.indexes.get(name)) for name in reversed(value.dims)]
    if hasattr(value, "axes") and hasattr(value, "iloc"):
        return [_Axis(None, index) for index in reversed(value.axes)]
    return []


def warn_of_differing_labels(arguments: Mapping[str, Any]) -> None:
    """Their own libraries would align such arguments by label. Here they pair by position."""
    labelled = [(name, axes) for name, value in arguments.items() if (axes := _axes(value))]
    for (name, axes), (other, other_axes) in itertools.combinations(labelled, 2):
        if any(map(_Axis.differs_from, axes, other_axes)):
            warn(
                f"{name} and {other} have different labels, but are matched by position. Align "
                "them first, or pass .to_numpy() if matching by position is what you want."
            )
            return
