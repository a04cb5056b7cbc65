"""Power series held as Python lists of coefficients, so that their arithmetic unrolls and fuses."""

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any


def total(terms: Iterable[Any]) -> Any:
    """The sum of at least one term, without the leading zero that ``sum`` would trace."""
    return functools.reduce(operator.add, terms)


def convolve(left: Sequence[Any], right: Sequence[Any]) -> Any:
    """``left[0] * right[-1] + ... + left[-1] * right[0]``, for lists of one length."""
    return total(a * b for a, b in zip(left, reversed(right), strict=True))


def log_series(tail: Sequence[Any]) -> list[Any]:
    """Coefficients 1 to n of the logarithm of ``1 + tail[0] t + ... + tail[n - 1] t**n``."""
    derivative = list(tail[:1])
    for n in range(1, len(tail)):
        derivative.append((n + 1) * tail[n] - convolve(derivative, tail[:n]))
    return [coefficient / n for n, coefficient in enumerate(derivative, 1)]
