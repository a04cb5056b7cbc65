"""Fast vols for calibration: all the calls of an expiry on one path, and all its puts on another.

The cumulant is then evaluated for each path and not for each quote. The price is a fixed rule
with no check of its error, so a fit made with it must be confirmed by the full pricer.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.masking import guard, is_positive, only_where
from ..._numerics.complex_functions import exp, reciprocal
from .contour import Contour, Form, find_saddle, probe_contour, widest_strip
from .model import FourierModel, black_vol, reflected

_NODES = 40
_PROBES = np.append(0, np.geomspace(2.8, 14, 11))


class PathHints(NamedTuple):
    """What a model knows about the path for the calls, or the puts, of one expiry."""

    margin: Array  # as `Transform.strip_margin`
    bend: Array  # one that suits every strike on that side
    total_vol: Array  # a typical one


def shared_vol(
    model: FourierModel,
    hints: Callable[[Array, Array], PathHints],
    k: Array,
    expiry: Array,
    count: int,
) -> Array:
    """Lognormal vols for 1-D quotes at up to ``count`` expiries, differentiable in the model.

    ``hints`` takes the expiry of each path, and whether it is for puts.
    """
    valid = is_positive(expiry) & jnp.isfinite(k)
    k, expiry = lax.stop_gradient(guard(valid, k, expiry))
    expiries = jnp.unique(jnp.where(valid, expiry, jnp.inf), size=count, fill_value=jnp.inf)
    path_expiry, path_is_put = jnp.repeat(expiries, 2), jnp.asarray([False, True] * count)
    member = valid[None] & (expiry[None] == path_expiry[:, None])
    member &= (k < 0)[None] == path_is_put[:, None]
    (path_expiry,) = guard(path_expiry < jnp.inf, path_expiry)
    path, k = jnp.argmax(member, axis=0), jnp.abs(k)

    margin, bend, total_vol = hints(path_expiry, path_is_put)
    farthest = jnp.max(jnp.where(member, k[None], 0), axis=1)
    nearest = jnp.min(jnp.where(member, k[None], farthest[:, None]), axis=1)
    # Aim between the strikes, but not so far out that the nearest is lost to cancellation.
    aim = jnp.minimum((nearest + farthest) / 2, nearest + 2 * total_vol)
    eps = float(jnp.finfo(k.dtype).eps)
    cut = max(eps, 1e-12)

    def nodes_and_weights(
        expiry: Array, is_put: Array, aim: Array, nearest: Array, margin: Array, bend: Array
    ) -> tuple[Array, Array, Array, Array]:
        frozen = reflected(lax.stop_gradient(model)._transform().cumulant, expiry, is_put)
        form = jnp.where(margin < 0.1, Form.COVERED.value, Form.CALL.value)
        centre, width = find_saddle(frozen, aim, jnp.minimum(margin, widest_strip(k.dtype)), form)
        contour = Contour(form, centre, width, bend, reach=0 * width, log_scale=0 * width)
        contour, cost = probe_contour(frozen, nearest, contour, _PROBES, cut, jumps=False)
        step = jnp.where(cost < jnp.inf, contour.reach, float(_PROBES[-1])) / _NODES
        z, tangent = contour.at(step * (jnp.arange(_NODES, dtype=k.dtype) + 0.5))
        exponent = reflected(model._transform().cumulant, expiry, is_put)(z) + nearest * (1 - z)
        weights = exp(exponent - contour.log_scale) * (tangent * reciprocal(z * (z - 1)))
        return z, weights, contour.log_scale + jnp.log(step / jnp.pi), contour.form

    with jax.numpy_dtype_promotion("standard"):  # real parameters meet complex points
        paths = jax.vmap(nodes_and_weights)(path_expiry, path_is_put, aim, nearest, margin, bend)
        z, weights, log_scale, form = (array[path] for array in paths)
        beyond, crossing = k - nearest[path], z[:, 0].real
        terms = (weights * exp(beyond[:, None] * (crossing[:, None] - z))).imag
    covered = form == Form.COVERED.value
    # A price too small for the rule to resolve becomes that limit, which still leads the
    # optimiser the right way when a start is so poor that quotes lie many deviations out.
    total = jnp.where(covered, -1, 1) * terms.sum(axis=1)
    total = jnp.maximum(total, 100 * cut * jnp.abs(terms[:, 0]))
    L = beyond * (crossing - 1) - log_scale - jnp.log(total)
    return black_vol(k, only_where(member.any(axis=0), L), covered, expiry)
