"""Grunspan's inversion of ``v**beta exp(-1/v) (1 + alpha_1 v + ...) = exp(gamma - L)`` for ``v``.

With ``lambda = 1 / L``, ``v = lambda w`` and ``z = beta log(lambda) - gamma``, its logarithm is::

    1 / w = 1 + lambda (z + beta log(w) + log(1 + alpha_1 lambda w + ...))

Holding ``z`` fixed, that is an equation between plain power series in ``lambda``, and term ``n``
on the right needs only the terms of ``w`` before ``n``.
"""

from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from .._core.arrays import ArrayLike, as_numbers
from .._core.decorator import array_function
from .._core.masking import positive
from .._core.options import check_count
from .._numerics.elementary import log
from .._numerics.series import convolve, log_series, total


def _read_alphas(alphas: Any, name: str) -> list[ArrayLike]:
    try:
        return [as_numbers(alpha, name) for alpha in alphas]
    except TypeError:
        raise TypeError(f"{name} must be a list, [alpha_1, alpha_2, ...], not {alphas!r}") from None


_Alphas: TypeAlias = Annotated[Sequence[ArrayLike], _read_alphas]


def _needed(alphas: Sequence[Array], order: int, like: Array) -> list[Array]:
    return [*alphas, *[jnp.zeros_like(like)] * order][: max(order - 2, 0)]


@array_function()
def invert_price_series(
    L: ArrayLike, beta: ArrayLike, gamma: ArrayLike, alphas: _Alphas = (), *, order: int
) -> Array:
    """Solve ``v**beta exp(-1/v) (1 + alpha_1 v + ...) = exp(gamma - L)`` for small ``v``.

    Grunspan (lognormal), Lemma 1 and Proposition 4: the sum of ``a_ij lambda**i log(lambda)**j``
    over ``j < i <= order``, where ``lambda = 1 / L``. Order 3 is eq. 40. The relative error is
    ``O((log(L) / L)**order)``.

    Args:
        L: The large parameter, minus the log of a price.
        beta: The power of ``v``.
        gamma: The constant in the exponent.
        alphas: ``alpha_1, alpha_2, ...``, each an array. Only ``order - 2`` of them matter, and
            those not given are zero.
        order: The highest power of ``lambda``, at least 1.

    Returns:
        ``v``, or NaN where the sum is not positive.
    """
    order, small = check_count("order", order, least=1), 1 / positive(L)
    terms = [alpha * small**n for n, alpha in enumerate(_needed(alphas, order, L), 1)]
    w, _ = solve(small, -beta * log(L) - gamma, beta, terms, order)
    return small * sum_to_positive(w)


@array_function()
def inversion_coefficients(
    beta: ArrayLike, gamma: ArrayLike, alphas: _Alphas = (), *, order: int
) -> Array:
    """The coefficients ``a_ij`` that ``invert_price_series`` sums.

    Grunspan (lognormal), Proposition 4 as corrected. The arguments are those of
    ``invert_price_series``.

    Returns:
        An array whose first two axes have lengths ``order + 1`` and ``order``. Entry ``[i, j]``
        multiplies ``lambda**i log(lambda)**j``, and is zero unless ``j < i``.

    Example:
        >>> print(iv.asymptotics.inversion_coefficients(1.5, 2.0, [-1.5], order=3) + 0)
        [[ 0.    0.    0.  ]
         [ 1.    0.    0.  ]
         [ 2.   -1.5   0.  ]
         [ 2.5  -3.75  2.25]]
    """
    order = check_count("order", order, least=1)
    return table(beta, gamma, _needed(alphas, order, gamma), order)


def solve(
    small: Array | float, z: Array, beta: Array | float, terms: Sequence[Array], order: int
) -> tuple[list[Array], list[Array]]:
    """The first ``order`` terms of ``w`` and of ``1 / w``, given ``alpha_n small**n``.

    Each term includes its power of ``small``, so none overflows while the series still falls.
    """
    log_terms = log_series(terms)
    w, inverse = [jnp.ones_like(z)], [jnp.ones_like(z)]
    powers = [w]  # powers[p] holds the terms of w**(p + 1) found so far
    for n in range(1, order):
        right = z
        if n > 1:
            # The logarithmic derivative of w is its derivative times 1 / w.
            log_w_derivative = [m * w[m] for m in range(1, n)]
            right = beta * convolve(log_w_derivative, inverse[: n - 1]) / (n - 1)
            for p in range(1, n - 1):
                if p == len(powers):
                    powers.append(w[:1])
                else:
                    powers[p].append(convolve(powers[p - 1][: n - 1 - p], w[: n - 1 - p]))
            right += total(log_terms[p] * powers[p][n - 2 - p] for p in range(n - 1))
        inverse.append(small * right)
        w.append(-convolve(inverse[1:], w))
    return w, inverse


def sum_to_positive(terms: Sequence[Array]) -> Array:
    return positive(total(reversed(terms)))


def table(beta: Array | float, gamma: Array, alphas: Sequence[Array], order: int) -> Array:
    """All ``a_ij``, from the column ``j = 0``.

    ``v`` depends on ``L - gamma`` alone, so its derivatives in the two are opposite. Term by term
    that reads ``a[i + 1, j] = -beta (i a[i, j - 1] / j + a[i, j])``.
    """
    constants, _ = solve(1.0, -gamma, beta, alphas, order)
    j = jnp.arange(1, order, dtype=gamma.dtype).reshape(order - 1, *[1] * gamma.ndim)
    factor = jnp.full_like(gamma, beta)[None]

    def next_row(above: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        i, constant = step
        row = jnp.concatenate([constant[None], -factor * (i / j * above[:-1] + above[1:])])
        return row, row

    zeros = jnp.zeros((order, *gamma.shape), gamma.dtype)
    _, rows = jax.lax.scan(
        next_row, zeros, (jnp.arange(order, dtype=gamma.dtype), jnp.stack(constants))
    )
    return jnp.concatenate([zeros[None], rows])
