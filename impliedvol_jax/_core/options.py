"""Reading the options that select code: switches, counts and other static values."""

import operator
from collections.abc import Hashable
from typing import Any

from .notices import warn

_SWITCH_WORDS = {"true": True, "yes": True, "false": False, "no": False}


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
