"""Steps that give NaN where an expansion is undefined. The decorator then masks that element."""

import jax.numpy as jnp
from jax import Array

from .._core.masking import is_positive, only_where, positive
from .._numerics import elementary


def log_ratio(top: Array, bottom: Array, difference: Array | None = None) -> Array:
    """``log(top / bottom)``. The kernel works on the bits, and would make a number of a NaN."""
    valid = is_positive(top) & is_positive(bottom)
    return only_where(valid, elementary.log_ratio(top, bottom, difference))


def reduced(k: Array, size: Array, covered: bool) -> tuple[Array, Array]:
    """``|k|`` and a positive ``L`` or ``V``. Only covered-call expansions hold at ``k = 0``."""
    return jnp.abs(k), positive(size if covered else only_where(k != 0, size))
