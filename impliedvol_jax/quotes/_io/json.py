"""Finding the records in JSON and JSON Lines, however a web API has wrapped them."""

import itertools
import json
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import polars as pl

from .._cells.dates import parse_moment
from .._cells.names import parse_name, side_of
from .._settings import Settings
from .._summary import QuoteError, Summary, shown
from .header import MAX_COLUMNS, TableKind
from .text import OVERFLOW, as_utf8, line_blocks

MAX_DOCUMENT_BYTES = 2**28
Record = dict[str, Any]


class JsonTable(NamedTuple):
    """The records found in a JSON file."""

    batches: Callable[[], Iterator[pl.DataFrame]]
    titles: tuple[str, ...]
    """The loose values around the records, as lines of text."""
    is_typed: bool
    """Whether numbers are stored as numbers."""


def read_json(
    chunks: Callable[[], Iterator[bytes]], settings: Settings, summary: Summary, kind: TableKind
) -> JsonTable:
    """The table in a JSON document, which is read whole, or in JSON Lines, which are streamed."""
    if re.match(rb"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\S", next(chunks())):
        return JsonTable(lambda: _line_frames(line_blocks(chunks(), summary)), (), is_typed=True)

    text = bytearray()
    for chunk in chunks():
        text += chunk
        if len(text) > MAX_DOCUMENT_BYTES:
            raise QuoteError(
                f"the JSON document is over the limit of {MAX_DOCUMENT_BYTES:,} bytes; "
                "JSON Lines has no limit"
            )
    titles: list[str] = []
    try:
        document = json.loads(as_utf8(bytes(text), summary))
        tables = list(_tables(document, "", titles, settings, kind))
        if not tables and _is_one_record(document):
            titles.clear()
            tables = list(_tables([document], "", titles, settings, kind))
    except (ValueError, RecursionError) as error:
        raise QuoteError(f"the JSON cannot be read ({error})") from None
    if not tables:
        raise QuoteError(f"the JSON has no records with {kind.needs}; {kind.remedy}")
    # Lists by side or by expiry make up one table; NSE India adds a filtered copy of its own.
    frame = _frame([record for path, table in tables if "filtered" not in path for record in table])
    # Without numbers it is a web page's table, like Nasdaq's, and may have headings among its rows.
    is_typed = any(dtype.is_numeric() for dtype in frame.dtypes)
    return JsonTable(
        lambda: iter([frame if is_typed else frame.cast(pl.String)]), tuple(titles), is_typed
    )


def _is_one_record(document: Any) -> bool:
    """Whether this is JSON Lines with a single line, which cannot be told from a document."""
    return isinstance(document, dict) and not any(
        isinstance(value, list | dict) for value in document.values()
    )


def _flat(record: Record, prefix: str = "") -> Record:
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _as_records(node: Any) -> list[Record]:
    """The rows of a node that is a table in one of pandas' orientations."""
    if isinstance(node, list):
        return [_flat(item) for item in node] if all(isinstance(i, dict) for i in node) else []
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        rows = (row for row in node["data"] if isinstance(row, list))
        return [dict(zip(map(str, node["columns"]), row, strict=False)) for row in rows]
    columns = {
        name: dict(enumerate(column)) if isinstance(column, list) else column
        for name, column in node.items()
        if isinstance(column, list | dict)
    }
    labels = next(iter(columns.values()), {}).keys()
    if any(column.keys() != labels for column in columns.values()):
        return []
    return [{name: column[label] for name, column in columns.items()} for label in labels]


def _holds_tables(record: Record) -> bool:
    return any(isinstance(v, list) and v and isinstance(v[0], dict) for v in record.values())


def _tables(
    node: Any, path: str, titles: list[str], settings: Settings, kind: TableKind
) -> Iterator[tuple[str, list[Record]]]:
    if not isinstance(node, list | dict):
        key = path.rpartition(".")[2]
        if isinstance(node, int) and "as_of" in parse_name(key).ranks:  # a Unix time
            titles.append(f"as of {parse_moment(str(node))}")
        elif isinstance(node, str) and len(titles) < 100:
            titles.append(f"{key}: {node}")
        return
    records = _as_records(node)
    names = list({name: None for record in records[:100] for name in record})
    if kind.score(names, settings) > 1 and not _holds_tables(records[0]):
        key = path.rpartition(".")[2]
        side = {"is_call": side_of(key) == 1} if key.isalpha() and side_of(key) else {}
        yield path, [record | side for record in records]
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _tables(child, f"{path}.{key}", titles, settings, kind)
    else:
        for child in node:
            yield from _tables(
                child, path, titles if isinstance(child, dict) else [], settings, kind
            )


def _column(name: str, values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {bool}:
        return pl.Series(name, values, pl.Boolean)
    if kinds and kinds <= {int, float} and all(abs(v) < 2**63 for v in values if type(v) is int):
        return pl.Series(name, values, pl.Int64 if kinds == {int} else pl.Float64, strict=False)
    texts = (v if v is None or isinstance(v, str) else json.dumps(v) for v in values)
    return pl.Series(
        name, [text and text.encode(errors="replace").decode() for text in texts], pl.String
    )


def _frame(records: list[Record], names: list[str] | None = None) -> pl.DataFrame:
    found = list(dict.fromkeys(itertools.chain(*records, [OVERFLOW])))
    if len(found) > MAX_COLUMNS:
        raise QuoteError(f"the records have {len(found):,} keys, over the limit of {MAX_COLUMNS:,}")
    if names and (late := set(found) - set(names)):
        raise QuoteError(
            f"the key {shown(min(late))} first appears far into the file; add it earlier"
        )
    return pl.DataFrame(
        [_column(name, [record.get(name) for record in records]) for name in names or found]
    )


def _line_record(line: bytes) -> Record:
    try:
        return _flat(json.loads(line.rstrip(b", ")))
    except (ValueError, AttributeError, RecursionError):
        return {OVERFLOW: line.decode()}


def _line_frames(blocks: Iterator[bytes]) -> Iterator[pl.DataFrame]:
    names = None
    for block in blocks:
        frame = _frame([_line_record(line) for line in block.split(b"\n") if line.strip()], names)
        names = frame.columns
        yield frame
