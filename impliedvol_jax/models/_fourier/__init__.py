"""The engine that prices a model from its cumulant function."""

from .model import CriticalMoments, FourierModel

__all__ = ["CriticalMoments", "FourierModel"]
