"""Reading the arguments that are not numbers: the option type, switches and counts."""

import functools
import math
import numbers
import operator
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .notices import warn

_TYPE_WORDS = {"c": 1.0, "call": 1.0, "p": -1.0, "put": -1.0}
_SWITCH_WORDS = {"true": True, "yes": True, "false": False, "no": False}


def read_is_call(is_call: Any) -> Any:
    """``is_call`` as an array that is positive for a call, and NaN where the type is missing."""
    if isinstance(is_call, bool):
        return np.asarray(is_call)
    if isinstance(is_call, list | tuple) and any(map(_is_traced, jax.tree.leaves(is_call))):
        is_call = jnp.asarray(is_call)
    flag = is_call if isinstance(is_call, Array) else np.asarray(is_call)
    if np.ma.isMA(is_call):
        flag = np.where(np.ma.getmaskarray(is_call), None, flag.astype(object))
    elif flag.dtype.kind in "US":
        flag = np.asarray(is_call, object)  # NumPy would turn a NaN among words into "nan"
    if flag.dtype.kind not in "bfiu" and not jnp.issubdtype(flag.dtype, jnp.floating):
        signs = map(functools.cache(_sign_of_type), flag.ravel().tolist())
        flag = np.fromiter(signs, float, flag.size).reshape(flag.shape)
    if flag.ndim or flag.dtype == bool or _is_traced(flag):
        return flag
    value = flag.item()
    if value in (-1, 0, 1) or math.isnan(value):
        return flag
    warn(
        f"is_call is {value:g}, which is read as a {'call' if value > 0 else 'put'}. If this is a "
        "rate, pass it by keyword: rate= in iv.bsm, and as a factor discount= elsewhere."
    )
    return np.asarray(value > 0)


def _is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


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


def read_switch(value: Any, name: str, *, lenient: bool = False) -> bool:
    """A boolean keyword. The words true, false, yes and no mean what they say.

    Other text is an error. With ``lenient``, for the keywords that release 0.1.0 took any text
    for, it draws a warning and counts as it did there: as true unless it is empty.
    """
    if not isinstance(value, str):
        return bool(value if lenient else read_static(value, name))
    if (word := value.strip().lower()) in _SWITCH_WORDS:
        return _SWITCH_WORDS[word]
    problem = f"{name} must be True or False, not {value!r}"
    if not lenient:
        raise TypeError(problem)
    warn(f"{problem}; it is read as {bool(value)}")
    return bool(value)


def read_static(value: Any, name: str) -> Hashable:
    """An option that selects the code to compile."""
    try:
        hash(value)
    except TypeError:
        raise TypeError(
            f"{name} selects the code to compile, so it must be one Python value (static under "
            f"jit), not {type(value).__name__}"
        ) from None
    return value


def check_count(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """An order or a count, which sets the length of the compiled code and so cannot be traced."""
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(
            f"{name} must be a Python integer (static under jit), not {value!r}"
        ) from None
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    if most is not None and count > most:
        raise ValueError(f"{name} must be at most {most}, not {count}")
    return count
