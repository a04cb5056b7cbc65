"""What the figures share. Matplotlib is imported only once something is drawn."""

from types import ModuleType
from typing import TYPE_CHECKING, Any

from .._core.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def from_matplotlib(module: str) -> ModuleType:
    """A module of Matplotlib, or an error with the line that installs it."""
    return require(f"matplotlib.{module}", extra="plot", purpose="plotting")


def given_or_new(ax: "Axes | None", **options: Any) -> "Axes":
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    return from_matplotlib("pyplot").figure(layout="constrained").add_subplot(**options)
