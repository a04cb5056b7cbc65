"""The small linear fits behind the smiles' starting guesses, on NumPy and JAX arrays alike."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._core.arrays import namespace
from .linear import dot, solve_positive


def weighted_regression(columns: Sequence[Any], target: Any, weights: Any) -> Any:
    """Least-squares coefficients, one for each column. They stay finite with too few points.

    The points are on the last axis. The arrays have one rank, and a first axis holds separate fits.
    """
    xp = namespace(*columns, target, weights)
    design = xp.stack(columns, axis=-2)
    weighted = design * weights[..., None, :]
    gram, moments = dot(weighted, design.mT), (weighted * target[..., None, :]).sum(-1)
    limits, diagonal = (
        np.finfo(gram.dtype),
        np.broadcast_to(np.eye(len(columns), dtype=bool), gram.shape),
    )
    gram = xp.where(diagonal, gram * (1 + 256 * limits.eps) + limits.tiny**0.5, gram)
    if xp is np:
        return np.linalg.solve(gram, moments[..., None])[..., 0].T
    return jnp.vectorize(solve_positive, signature="(n,n),(n)->(n)")(gram, moments).T
