"""The polynomial drift ``mu(t) = mu_0 + mu_1 t + ...`` of ``dS = sigma(S) dW + mu(t) dt``."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

from jax import Array

from .._core.arrays import ArrayLike, as_numbers


def _read_drift(drift: Any, name: str) -> list[Any]:
    """The coefficients, from a sequence, an array that has them on axis 0, or ``mu_0`` alone."""
    if callable(drift):
        raise TypeError("drift must be the coefficients (mu_0, mu_1, ...), not a function")
    if isinstance(drift, list | tuple):
        return [
            as_numbers(term, name) if isinstance(term, list | tuple) else term for term in drift
        ]
    drift = as_numbers(drift, name)
    return list(drift) if getattr(drift, "ndim", 0) else [drift]


Drift: TypeAlias = Annotated[ArrayLike, _read_drift]


def forward_at(time: Array, spot: Array, drift: Sequence[Array]) -> Array:
    """The spot plus the integral of the drift up to ``time``."""
    return spot + sum(mu * time ** (k + 1) / (k + 1) for k, mu in enumerate(drift))
