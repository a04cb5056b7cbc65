"""Reading and converting files batch by batch, in bounded memory."""

import concurrent.futures
import contextlib
import itertools
from collections.abc import Callable, Generator, Iterator
from typing import Any, TypeVar

import numpy as np
import polars as pl

from ._cells.groups import run_starts
from ._cells.numbers import with_numbers_restored
from ._io.remarks import without_remarks
from ._io.sources import File, Source, open_source
from ._io.writers import check_output, open_writer, stores_numbers
from ._market.market import complete_market
from ._market.parity import Parity
from ._market.quotes import Quotes
from ._recognise.reader import Reader
from ._settings import Settings
from ._summary import Summary
from ._table import Columns, converted_columns, tidy_frame

Item = TypeVar("Item")

_HELD_ROWS_WORTH_A_HINT = 2_000_000


def _batches(source: Source, summary: Summary) -> Iterator[pl.DataFrame]:
    batches = source.batches()
    return batches if source.is_typed else without_remarks(batches, source.origin.titles, summary)


def _ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items, each made in another thread while the one before is in use."""
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        item = next(items, None)
        while item is not None:
            following = pool.submit(next, items, None)
            yield item
            item = following.result()


def _market_ends(batches: Iterator[pl.DataFrame], keys: list[str]) -> np.ndarray:
    """The row counts at which every market begun so far, by these key columns, has also ended."""
    spans, rows = [], 0
    for batch in batches:
        key = batch[keys].hash_rows().to_numpy() if keys else np.zeros(batch.height)
        starts = run_starts([key])
        ends = np.append(starts, batch.height)[1:]
        runs = pl.DataFrame({"key": key[starts], "first": rows + starts, "last": rows + ends - 1})
        if keys:  # A stray row without a key must not hold everything between it and the next.
            runs = runs.filter(batch[keys[0]].is_not_null()[starts])
        spans.append(runs.group_by("key").agg(pl.min("first"), pl.max("last")))
        rows += batch.height
    whole = pl.concat(spans).group_by("key").agg(pl.min("first"), pl.max("last")).sort("first")
    first, reach = whole["first"].to_numpy(), np.maximum.accumulate(whole["last"].to_numpy())
    return np.append(first[1:][first[1:] > reach[:-1]], rows)


def _recut(
    batches: Iterator[pl.DataFrame], ends: np.ndarray, summary: Summary
) -> Iterator[pl.DataFrame]:
    """The same rows, in batches that stop only at one of ``ends``."""
    held, done = pl.DataFrame(), 0
    for batch in batches:
        held = pl.concat([held, batch], how="vertical_relaxed") if held.width else batch
        end = int(ends[ends <= done + held.height].max(initial=0))
        if end > done:
            yield held[: end - done].rechunk()
            held, done = held[end - done :], end
        elif held.height > _HELD_ROWS_WORTH_A_HINT:
            summary.hint("to imply forwards in less memory, sort the file by quote time")


def _prepared(
    source: Source, settings: Settings, summary: Summary
) -> tuple[Reader, Iterator[pl.DataFrame], bool]:
    """A source's rules, its batches cut so that each converts alone, and whether there is one."""
    batches = _batches(source, summary)
    start = list(itertools.islice(batches, 2))
    reader = Reader(start[0], source.origin, settings, summary)
    batches = itertools.chain(start, batches)
    if len(start) > 1 and reader.layout and reader.layout.quote_kind:
        batches = iter([pl.concat(batches)])  # Any row of a matrix may hold its forwards.
    elif len(start) > 1 and reader.implies_forwards:
        names = [reader.roles.get(role, "") for role in ("as_of", "clock", "underlying")]
        keys = [name for name in names if name in start[0].columns]
        ends = _market_ends(source.batches_of(keys) if source.batches_of else batches, keys)
        batches = _recut(_batches(source, summary), ends, summary)
    return reader, batches, len(start) == 1


def _tidied(
    batches: Iterator[pl.DataFrame], reader: Reader, *, convert: bool
) -> Generator[pl.DataFrame, None, None]:
    """Tidy batches. Splitting the text, reading the cells and finding the vols all overlap."""

    @np.errstate(all="ignore")
    def read_options(batch: pl.DataFrame) -> tuple[pl.DataFrame, Quotes, Parity | None]:
        frame, _ = reader.stack(batch)
        quotes = reader.read(frame)
        return frame, quotes, complete_market(quotes, reader.summary) if convert else None

    with (
        contextlib.closing(_ahead(batches)) as raw,
        contextlib.closing(_ahead(map(read_options, raw))) as options,
    ):
        for number, (frame, quotes, parity) in enumerate(options):
            results: Columns = {}
            if convert:
                with np.errstate(all="ignore"):
                    results = converted_columns(quotes, parity, reader, advise=number == 0)
            yield tidy_frame(frame, quotes, reader, results)


def whole_table(
    file: File, settings: Settings, summary: Summary, *, convert: bool
) -> tuple[pl.DataFrame, dict[str, str]]:
    """A file in memory, tidy and perhaps converted, and the name that each role had in it."""
    with open_source(file, settings, summary) as source:
        reader, batches, _ = _prepared(source, settings, summary)
        with contextlib.closing(_tidied(batches, reader, convert=convert)) as frames:
            frame = pl.concat(frames, how="vertical_relaxed")
        return frame if source.is_typed else with_numbers_restored(frame), reader.roles


def read(file: File, *, summary: Summary | None = None, **settings: Any) -> pl.DataFrame:
    """Read a file of quotes into a tidy frame, a row an option, that ``convert`` takes as it is.

    The format (CSV, TSV, Parquet, xlsx, JSON or JSON Lines, perhaps compressed), the layout and the
    columns are recognised from the content.

    Args:
        file: A path, an open stream, or ``"-"`` for standard input.
        summary: A :class:`Summary` to fill with the assumptions made.
        **settings: The flags of ``impliedvol convert`` as keywords, such as ``as_of="2026-03-13"``,
            ``columns={"price": "Last"}`` or ``scale={"vol": "percent"}``.

    Returns:
        ``strike`` and ``is_call``; those of ``underlying``, ``as_of``, ``expiry_date``, ``expiry``
        (years), ``bid``, ``ask``, ``price``, the vols and the market data that the file or the
        settings give; ``unreadable``, which quotes any bad cell; then the file's other columns.

    Raises:
        QuoteError: The file cannot be read, or can be read in more than one way.

    Example:
        >>> import io
        >>> text = "Expiry;Call Bid;Call Ask;Strike;Put Bid;Put Ask\\n6M;5,5;5,7;100;4,5;4,7"
        >>> iv.quotes.read(io.StringIO(text)).select("expiry", "strike", "is_call", "price").rows()
        [(0.5, 100.0, True, 5.6), (0.5, 100.0, False, 4.6)]
    """
    return whole_table(file, Settings(**settings), summary or Summary(), convert=False)[0]


def convert_file(
    file: File,
    output: Any = None,
    *,
    overwrite_input: bool = False,
    progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> Summary:
    """Convert a file of any length to another, as ``impliedvol convert`` does.

    The output appears whole or not at all: a failure leaves any older file of that name as it was.

    Args:
        file: As for :func:`read`.
        output: A path that ends in ``.csv``, ``.tsv``, ``.csv.gz``, ``.parquet`` or ``.xlsx``.
            By default CSV goes to standard output.
        overwrite_input: Allow the output to replace the input.
        progress: Called after each batch with the fraction of the file that has been read.
        **settings: As for :func:`read`.

    Returns:
        The count of each status, the assumptions made and any hints.
    """
    options, summary = Settings(**settings), Summary()
    check_output(output, None if overwrite_input else file)
    with contextlib.ExitStack() as stack:
        write = stack.enter_context(open_writer(output))
        source = stack.enter_context(open_source(file, options, summary))
        reader, batches, is_whole = _prepared(source, options, summary)
        frames = stack.enter_context(contextlib.closing(_tidied(batches, reader, convert=True)))
        # Only a column seen whole is known to hold nothing but numbers.
        restores = is_whole and not source.is_typed and stores_numbers(output)
        for frame in frames:
            write(with_numbers_restored(frame) if restores else frame)
            if progress:
                progress(source.fraction_read())
    return summary
