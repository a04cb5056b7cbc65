"""Named values as text for a terminal and as HTML for a notebook."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np


def _printable(text: str) -> str:
    """Spell out control characters, which a terminal would otherwise obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def format_value(value: Any) -> str:
    """One short line: six digits of a number, the ends of a long array, a function's name."""
    if isinstance(value, jax.core.Tracer):
        return f"<traced {value.dtype}{list(value.shape)}>"
    if isinstance(value, float | np.number | np.bool_ | np.ndarray | jax.Array):
        array = np.asarray(value)
        text = np.array2string(
            array,
            separator=", ",
            threshold=6,
            edgeitems=2 if array.ndim < 2 else 1,
            formatter={"float_kind": "{:.6g}".format},
        )
        return _printable(" ".join(text.split())) + (f" shape {array.shape}" * (array.size > 6))
    if isinstance(value, str):
        return _printable(value)
    return _printable(getattr(value, "__name__", None) or repr(value))


def text_table(title: str, rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    """A title above aligned columns. Rows may differ in length."""
    lines = [[format_value(cell) for cell in row] for row in (header, *rows) if row]
    widths: dict[int, int] = {}
    for line in lines:
        # A row's last cell needs no padding, so a long remark there widens nothing.
        for column, cell in enumerate(line[:-1]):
            widths[column] = max(widths.get(column, 0), len(cell))
    body = (
        "  ".join(cell.ljust(widths.get(column, 0)) for column, cell in enumerate(line)).rstrip()
        for line in lines
    )
    return "\n  ".join([_printable(title), *body])


def html_table(title: str, rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    """The same table as HTML, with all text escaped."""

    def element(tag: str, value: Any) -> str:
        # Notebooks typeset text between dollar signs, unless the signs lie in separate elements.
        text = html.escape(format_value(value)).replace("$", "<span>$</span>")
        return f'<{tag} style="text-align: left">{text}</{tag}>'

    lines = ["".join(element("th", cell) for cell in header)] if header else []
    for name, *values in rows:
        lines.append(element("th", name) + "".join(element("td", value) for value in values))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table>{element('caption', title)}{body}</table>"
