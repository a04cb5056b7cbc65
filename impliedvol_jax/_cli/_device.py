"""The flag ``--device``, which every command that computes takes."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from ..quotes import QuoteError

Device = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Where to compute: cpu, gpu, or one device such as gpu:1. By default JAX chooses.",
        show_default=False,
    ),
]


def start_devices(name: str | None, *, needs_float64: bool) -> tuple[Any, ...]:
    """Start JAX, and find the devices that the flag names. Call it before any computation."""
    import jax  # here, so that --help and --version need not wait for it

    from .._core import precision

    if name is not None and name.strip().lower().partition(":")[0] == "cpu":
        # JAX would start every backend that it finds, and even an idle one holds GPU memory.
        jax.config.update("jax_platforms", "cpu")
    find = precision.float64_devices if needs_float64 else precision.find_devices
    try:
        return find(name, "--device ")
    except precision.DeviceError as error:
        raise QuoteError(str(error)) from None


def with_device(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flag, and run all of it in float64 on the devices chosen."""

    @functools.wraps(command)
    def run(*, device: str | None = None, **arguments: Any) -> None:
        from .._core.precision import in_float64

        with in_float64(start_devices(device, needs_float64=True)):
            command(**arguments)

    signature, kind = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    flag = inspect.Parameter("device", kind, default=None, annotation=Device)
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), flag])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | {"device": Device}
    return run
