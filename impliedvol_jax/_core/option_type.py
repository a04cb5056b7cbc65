"""Reading ``is_call``, in all the forms that callers have it."""

import functools
import math
import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import holds_tracer, is_traced
from .notices import warn

_TYPE_WORDS = {"c": 1.0, "call": 1.0, "p": -1.0, "put": -1.0}


def read_is_call(is_call: Any) -> Any:
    """``is_call`` as an array that is positive for a call, and NaN where the type is missing."""
    if isinstance(is_call, bool):
        return np.asarray(is_call)
    if isinstance(is_call, list | tuple) and holds_tracer(is_call):
        is_call = jnp.asarray(is_call)
    flag = is_call if isinstance(is_call, Array) else np.asarray(is_call)
    if np.ma.isMA(is_call):
        flag = np.ma.filled(is_call.astype(object), math.nan)
    elif flag.dtype.kind in "US":
        flag = np.asarray(is_call, object)  # NumPy would turn a NaN among words into "nan"
    if flag.dtype.kind not in "bfiu" and not jnp.issubdtype(flag.dtype, jnp.floating):
        signs = map(functools.cache(_sign_of_type), flag.ravel().tolist())
        flag = np.fromiter(signs, float, flag.size).reshape(flag.shape)
    if flag.ndim or flag.dtype == bool or is_traced(flag):
        return flag
    value = flag.item()
    if value in (-1, 0, 1) or math.isnan(value):
        return flag
    warn(
        f"is_call is {value:g}, which is read as a {'call' if value > 0 else 'put'}. If this is a "
        "rate, pass it by keyword: rate= in iv.bsm and iv.american, and as a factor discount= "
        "elsewhere."
    )
    return np.asarray(value > 0)


def _sign_of_type(cell: Any) -> float:
    word = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    if isinstance(word, str) and word.strip().lower() in _TYPE_WORDS:
        return _TYPE_WORDS[word.strip().lower()]
    if cell is None or type(cell).__name__ == "NAType":  # pandas' missing value
        return math.nan
    if isinstance(cell, numbers.Real | np.bool_):
        return float(cell)
    raise TypeError(
        f"is_call must be True or False, a number that is positive for a call, or one of the "
        f"words c, p, call and put, not {cell!r}"
    )
