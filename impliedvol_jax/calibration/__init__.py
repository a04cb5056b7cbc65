"""Fitting models to quotes, differentiably."""

from ._calibrate import calibrate
from ._coordinates import unconstrain
from ._loss import loss
from ._result import Fit, FitStatus

__all__ = ["Fit", "FitStatus", "calibrate", "loss", "unconstrain"]
