"""Asking a model class for its start."""

import functools
import inspect
from collections.abc import Hashable, Mapping
from typing import Any

import jax
import numpy as np

from .. import bachelier, black
from .._core.arrays import ArrayLike, as_numbers, cast, namespace, snapshot
from .._core.batching import pad_to
from .._core.fields import declared_ranges
from .._core.internals import fingerprint, is_plain_call
from .._core.masking import only_where
from .._core.placement import explicit_sharding, replicated, with_automatic_axes
from .._model import Model, is_callers_code
from .._pricing.conversion import normal_to_lognormal
from ._coordinates import check_fixed
from ._targets import Targets, shapes_of

_SAMPLE_SIZE = 512


def guess_start(kind: Any, quotes: Targets, fixed: Mapping[str, ArrayLike]) -> Any:
    """The class's own guess, given the lognormal vols of the quotes and the fixed values."""
    if not hasattr(kind, "guess"):
        raise TypeError(f"{kind.__name__} has no `guess`; pass an instance of it to start from")
    accepted, ranges = inspect.signature(kind.guess).parameters, declared_ranges(kind)
    known = {
        name: cast(as_numbers(value, name), quotes.value.dtype)
        for name, value in fixed.items()
        if name in accepted
    }
    for name in known.keys() & ranges.keys():
        check_fixed(name, known[name], ranges[name])
    version, is_on_host = None, namespace(*jax.tree.leaves(quotes)) is np and is_plain_call(known)
    if is_callers_code(kind.guess):
        version = fingerprint(functools.partial(_guess, kind), *shapes_of((quotes, known)))
    elif is_on_host and not any(value.ndim for value in known.values()):
        quotes = _sample(quotes)
        columns = quotes.forward, quotes.strike, quotes.expiry, quotes.value
        with np.errstate(all="ignore"):
            guess = kind._guess_on_host(quotes.method, *columns, **jax.device_get(known))
        if guess is not None:
            return guess
        quotes = jax.tree.map(lambda array: pad_to(array, _SAMPLE_SIZE), quotes)
    return _compiled_guess(kind, version, quotes, snapshot(known))


def _sample(quotes: Targets) -> Targets:
    """An even spread of the usable quotes, few enough that one compilation serves all."""
    quotes = jax.tree.map(np.ravel, quotes.broadcast())
    (kept,) = np.nonzero(quotes.usable(np.inf) & (quotes.weights > 0))
    kept = kept[np.linspace(0, len(kept) - 1, min(len(kept), _SAMPLE_SIZE)).round().astype(int)]
    return jax.tree.map(lambda array: array[kept], quotes)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _compiled_guess(kind: Any, _version: Hashable, quotes: Targets, known: dict[str, Any]) -> Any:
    guess = functools.partial(_guess, kind)
    if sharding := explicit_sharding(jax.tree.leaves(quotes), known):
        return with_automatic_axes(guess, replicated(sharding), quotes, known)
    return guess(quotes, known)


def _guess(kind: Any, quotes: Targets, known: dict[str, Any]) -> Any:
    quotes, known = jax.lax.stop_gradient((quotes.broadcast(), known))
    is_shifted = getattr(kind, "vol_shift", Model.vol_shift) is not Model.vol_shift
    shift = known.get("shift", 0.0) if is_shifted else 0.0
    option = (quotes.forward, quotes.strike, quotes.expiry)
    value = only_where((quotes.weights > 0) & (quotes.value > 0), quotes.value)
    vol, normal_vol = value, None
    if quotes.method == "normal_vol":
        vol, normal_vol = normal_to_lognormal(value, *option, shift=shift), value
    elif quotes.method == "price":
        quote = (value, *option, quotes.is_call)
        vol = black.implied_vol(*quote, discount=quotes.discount, shift=shift)
        normal_vol = bachelier.implied_vol(*quote, discount=quotes.discount)
    if "normal_vol" in inspect.signature(kind.guess).parameters:
        known = {**known, "normal_vol": normal_vol}
    return kind.guess(*option, only_where((vol > 0) & (vol < np.inf), vol), **known)
