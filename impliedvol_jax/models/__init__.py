"""Models of the smile. Each is an immutable pytree with a price, a lognormal and a normal vol."""

from .._model import Model, parameter

__all__ = ["Model", "parameter"]
