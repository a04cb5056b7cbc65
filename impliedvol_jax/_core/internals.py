"""All that leans on the internals of JAX or XLA."""

import jax
import numpy as np
from jax import Array, lax


def fused(x: Array) -> Array:
    """x itself, to be wrapped round a quotient, root or exponential that is used twice.

    JAX 0.10 would end the CPU loop at such a value and write it to memory. It does not when the
    value's only user is a cheap operation, such as this rounding to its own precision.
    """
    info = np.finfo(x.dtype)
    return lax.reduce_precision(x, info.nexp, info.nmant)


in_stages = jax.make_user_context(default_value=False)


def stage(x: Array) -> Array:
    """x itself. Under ``in_stages(True)`` it ends one loop and starts the next.

    A CPU overlaps the iterations of a short loop, but waits on each operation of a long one. On a
    block that fits the cache, several short loops are therefore much faster than one. JAX 0.10
    cannot compile a stage inside a ``lax`` loop.
    """
    return lax.optimization_barrier(x) if in_stages.value else x
