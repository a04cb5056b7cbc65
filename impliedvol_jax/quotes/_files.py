"""Reading and converting files batch by batch, in bounded memory."""

import concurrent.futures
import contextlib
import itertools
import operator
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from ._cells.groups import run_starts
from ._cells.numbers import with_numbers_restored
from ._io.remarks import QuoteRows, without_remarks
from ._io.sources import File, Source, open_source
from ._io.writers import check_output, open_writer, stores_numbers
from ._market.market import CompleteBatch, complete_market
from ._market.quotes import QuoteBatch
from ._market.report import report_carry
from ._recognise.expiries import MarketHours
from ._recognise.reader import QuoteReader
from ._settings import OnDevice, Settings, parse_device, parse_switch
from ._summary import Summary
from ._table import Columns, converted_columns, note_stale_results, tidy_frame

Item = TypeVar("Item")

_HELD_ROWS_WORTH_A_HINT = 2_000_000


class LoadedTable(NamedTuple):
    """A whole file in memory."""

    frame: pl.DataFrame
    """The tidy table, with the results if it was converted."""
    roles: Mapping[str, str]
    """The name that each role's column had in the file."""
    hours: MarketHours


class _OpenTable(NamedTuple):
    """A file whose first batch has been examined, ready to be read from its start."""

    reader: QuoteReader
    batches: Iterator[pl.DataFrame]
    """Raw batches, cut so that each can be converted without the others."""
    is_one_batch: bool
    """Whether the whole file came as a single batch."""


class _ReadBatch(NamedTuple):
    """A batch before and after its cells were parsed."""

    frame: pl.DataFrame
    """The raw cells, with one row per option."""
    quotes: QuoteBatch
    """A ``CompleteBatch`` if the table is being converted."""


def _quote_rows(source: Source, summary: Summary) -> Iterator[QuoteRows]:
    """A new pass over the source. Only text can have headings and totals among its rows."""
    if source.is_typed:
        return map(QuoteRows, source.batches())
    return without_remarks(source.batches(), source.origin.titles, summary)


def _frames_of(batches: Iterator[QuoteRows]) -> Iterator[pl.DataFrame]:
    return map(operator.attrgetter("frame"), batches)


def _prefetched(items: Iterator[Item]) -> Generator[Item, None, None]:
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


def _cut_at(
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


def _open_table(source: Source, settings: Settings, summary: Summary) -> _OpenTable:
    """Infer the table's rules from its first batch, and decide where its batches may end."""
    rows = _quote_rows(source, summary)
    start = list(itertools.islice(rows, 2))
    first, is_one_batch = start[0].frame, len(start) == 1
    origin = source.origin._replace(titles=source.origin.titles + start[0].footers)
    reader = QuoteReader(first, origin, settings, summary)
    batches = _frames_of(itertools.chain(start, rows))
    if not is_one_batch and reader.layout and reader.layout.quote_kind:
        batches = iter([pl.concat(batches)])  # Any row of a matrix may hold its forwards.
    elif not is_one_batch and reader.implies_forwards:
        # Parity needs each market whole, so a first pass finds where the markets end.
        names = [reader.roles.get(role, "") for role in ("as_of", "clock", "underlying")]
        keys = [name for name in names if name in first.columns]
        ends = _market_ends(source.batches_of(keys) if source.batches_of else batches, keys)
        batches = _cut_at(_frames_of(_quote_rows(source, summary)), ends, summary)
    return _OpenTable(reader, batches, is_one_batch)


def _tidied(table: _OpenTable, on_device: OnDevice | None) -> Generator[pl.DataFrame, None, None]:
    """Tidy batches, converted if there is a device to do it.

    Splitting the text, reading the cells and finding the vols all overlap.
    """
    reader = table.reader
    settings, summary = reader.settings, reader.summary

    @np.errstate(all="ignore")
    def read_batch(raw: pl.DataFrame) -> _ReadBatch:
        frame = reader.stack(raw).frame
        quotes = reader.read(frame)
        if on_device is None:
            return _ReadBatch(frame, quotes)
        with on_device():  # American forwards need JAX, and this thread has its own settings.
            return _ReadBatch(frame, complete_market(quotes, summary))

    with (
        contextlib.closing(_prefetched(table.batches)) as raw_batches,
        contextlib.closing(_prefetched(map(read_batch, raw_batches))) as batches,
    ):
        for number, (frame, quotes) in enumerate(batches):
            results: Columns = {}
            if on_device and isinstance(quotes, CompleteBatch):
                with on_device(), np.errstate(all="ignore"):
                    results = converted_columns(quotes, settings, summary, advise=number == 0)
                if number == 0:
                    report_carry(quotes, summary, is_whole_table=table.is_one_batch)
                    note_stale_results(frame.columns, results, summary)
            yield tidy_frame(frame, quotes, reader, results)


def load_table(file: File, settings: Settings, summary: Summary, *, convert: bool) -> LoadedTable:
    """Read a whole file into a tidy frame, and with ``convert`` find its vols too."""
    with open_source(file, settings, summary) as source:
        return load_source(source, settings, summary, convert=convert)


def load_source(
    source: Source, settings: Settings, summary: Summary, *, convert: bool
) -> LoadedTable:
    """As ``load_table``, for a table that is open already."""
    table = _open_table(source, settings, summary)
    on_device = parse_device(None) if convert else None
    with contextlib.closing(_tidied(table, on_device)) as frames:
        frame = pl.concat(frames, how="vertical_relaxed")
    frame = frame if source.is_typed else with_numbers_restored(frame)
    return LoadedTable(frame, table.reader.roles, table.reader.expiries.hours)


def read(file: File, *, summary: Summary | None = None, **settings: Any) -> pl.DataFrame:
    """Read a file of quotes into a tidy frame, one row per option, that ``convert`` takes as it is.

    The format (CSV, TSV, Parquet, xlsx, JSON or JSON Lines, perhaps compressed), the layout and the
    columns are recognised from the content.

    Args:
        file: A path, an open stream, or ``"-"`` for standard input.
        summary: A :class:`Summary` to fill with the assumptions made.
        **settings: The flags of ``impliedvol convert`` as keywords, such as ``as_of="2026-03-13"``,
            ``columns={"price": "Last"}`` or ``scale={"vol": "percent"}``. ``exercise`` and
            ``cash_dividends`` are checked but make no column, so pass them to ``convert`` too.
            Reading computes nothing, and takes no ``device``.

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
    return load_table(file, Settings.parse(**settings), summary or Summary(), convert=False).frame


def convert_file(
    file: File,
    output: Any = None,
    *,
    overwrite_input: bool = False,
    progress: Callable[[float], None] | None = None,
    device: Any = None,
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
        device: As for :func:`convert`.
        **settings: As for :func:`read`.

    Returns:
        The count of each status, the assumptions made and any hints.
    """
    options, summary, on_device = Settings.parse(**settings), Summary(), parse_device(device)
    protected = None if parse_switch(overwrite_input, "overwrite_input") else file
    check_output(output, protected, remedy="pass --overwrite-input to allow it")
    with contextlib.ExitStack() as stack:
        write = stack.enter_context(open_writer(output))
        source = stack.enter_context(open_source(file, options, summary))
        table = _open_table(source, options, summary)
        frames = stack.enter_context(contextlib.closing(_tidied(table, on_device)))
        # Only a column seen whole is known to hold nothing but numbers.
        restores = table.is_one_batch and not source.is_typed and stores_numbers(output)
        for frame in frames:
            write(with_numbers_restored(frame) if restores else frame)
            if progress:
                progress(source.fraction_read())
    return summary
