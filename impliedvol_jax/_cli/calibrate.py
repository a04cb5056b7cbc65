"""``impliedvol calibrate``: a file of quotes to a model's parameters."""

import signal
import sys
from typing import Annotated, Any

import polars as pl
import typer

from ..quotes import QuoteError, Summary
from ..quotes._for_cli import (
    MODELS,
    Settings,
    check_output,
    fit_table,
    given_years,
    load_table,
    open_writer,
    parse_number,
    same_name,
)
from ._flags import READING, OutputFile, Quiet, QuoteFile, quiet_on_closed_pipe, with_settings


def _model_name(text: str) -> str:
    for name in MODELS:
        if same_name(text, name) or text.lower() == name.replace("-", ""):
            return name
    raise QuoteError(f"--model takes one of {', '.join(MODELS)}")


def _fixed_values(pairs: list[str]) -> dict[str, float]:
    try:
        return {name: parse_number(value) for name, value in (pair.split("=") for pair in pairs)}
    except ValueError:
        raise QuoteError("--fix takes NAME=NUMBER, as in beta=0.5") from None


def _years(text: str | None, flag: str, default: float) -> float:
    years = default if text is None else given_years(text)
    if years is None:
        raise QuoteError(f"{flag} takes years or a tenor, such as 0.1 or 2W")
    return years


def _show(fits: pl.DataFrame) -> None:
    """The fits for a person to read: down the page if there is one, else one row per fit."""
    from rich.console import Console
    from rich.table import Table

    if len(fits) > 1:
        fits = fits.drop("model", pl.selectors.ends_with("_standard_error"))
    cells = [[f"{x:.5g}" if isinstance(x, float) else str(x) for x in row] for row in fits.rows()]
    rows = [fits.columns, *cells]
    table = Table(box=None, show_header=False)
    for row in zip(*rows, strict=True) if len(fits) == 1 else rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, width=1000).print(table)


@with_settings(*READING)
def calibrate(
    file: QuoteFile,
    model: Annotated[str, typer.Option(metavar="NAME", help=f"{', '.join(MODELS)}.")],
    output: OutputFile = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter at a value.")
    ] = None,
    per_expiry: Annotated[
        bool | None,
        typer.Option(
            "--per-expiry/--whole-surface",
            help="Fit each expiry alone, as is usual for SABR and SVI, or all together.",
        ),
    ] = None,
    min_expiry: Annotated[
        str | None, typer.Option(metavar="SPAN", help="Leave out shorter options: 0.1 or 2W.")
    ] = None,
    max_expiry: Annotated[
        str | None, typer.Option(metavar="SPAN", help="Leave out longer options.")
    ] = None,
    quiet: Quiet = False,
    **settings: Any,
) -> None:
    """Fit a model to each underlying and quote time in a file, and report how well it fits.

    The errors are in vols, as decimals. A terminal gets a table, and a pipe gets CSV.
    """
    options, summary = Settings.parse(**settings), Summary()
    name, fixed = _model_name(model), _fixed_values(fix or [])
    shortest = _years(min_expiry, "--min-expiry", 0)
    longest = _years(max_expiry, "--max-expiry", float("inf"))
    check_output(output, file)
    table, roles = load_table(file, options, summary, convert=True)
    given = [*(options.group_by or ()), roles.get("tenor", "")]
    keys = [column for column in table.columns if any(same_name(key, column) for key in given)]
    table = table.filter(pl.col("expiry").is_between(shortest, longest))
    # Python would see Ctrl-C only once a compiled fit had ended, and nothing is written yet.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    fits = fit_table(table, name, keys=keys, fixed=fixed, per_expiry=per_expiry, summary=summary)
    signal.signal(signal.SIGINT, handler)
    with quiet_on_closed_pipe():
        if output is None and sys.stdout.isatty():
            _show(fits)
        else:
            with open_writer(output) as write:
                write(fits)
    if not quiet:
        print(summary, file=sys.stderr)
