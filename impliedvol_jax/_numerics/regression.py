"""The small linear fits behind the smiles' starting guesses."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array


def weighted_regression(columns: Sequence[Array], target: Array, weights: Array) -> Array:
    """Least-squares coefficients, one for each column. They stay finite with too few points."""
    design = jnp.stack([column.ravel() for column in columns])
    weighted = design * weights.reshape(1, -1)
    gram = jnp.matmul(weighted, design.T, precision="highest")
    limits = jnp.finfo(gram.dtype)
    ridge = jnp.diag(16 * limits.eps * jnp.diag(gram) + limits.tiny**0.5)
    return jnp.linalg.solve(gram + ridge, jnp.matmul(weighted, target.ravel(), precision="highest"))
