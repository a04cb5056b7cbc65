"""Damaged input gives a table or a ``QuoteError``, and never a different number."""

import contextlib
import decimal
import random

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import impliedvol_jax as iv
from impliedvol_jax.quotes._cells import dates
from impliedvol_jax.quotes._cells.numbers import NumberReader

from .io.test_sources import FORMS
from .recognise.test_layouts import DATED, MATRICES
from .synthetic import read_text

SAMPLES = [
    text if isinstance(text, bytes) else text.encode()
    for text in (*DATED.values(), *MATRICES.values(), *FORMS.values())
]
PIECES = [
    *(bytes([byte]) for byte in b'",;\t\n\r\0\xff.-%[]{}:/^*$ 09e'),
    b"",
    b"strike",
    b"Call",
    b"1e999",
    b"ATM",
]


def damaged(seed):
    generator = random.Random(seed)
    content = generator.choice(SAMPLES)
    for _ in range(generator.randint(1, 4)):
        start = int(len(content) * generator.random() ** 2)
        end = start + generator.choice([0, 0, 1, 1, 3, 12, 60, 10_000])
        content = content[:start] + generator.choice(PIECES) + content[end:]
    return content


@pytest.mark.parametrize("batch", range(4))
def test_damaged_files(batch):
    tables = 0
    for seed in range(60 * batch, 60 * batch + 60):
        with contextlib.suppress(iv.quotes.QuoteError):
            table = read_text(damaged(seed))
            assert table.schema["is_call"] == pl.Boolean
            tables += 1
    assert tables > 10


@pytest.mark.exhaustive
@given(st.text("0123456789-/.:+ TZaMrpmy'", max_size=30) | st.text(max_size=30))
def test_any_text_is_a_date_or_is_declined(text):
    with contextlib.suppress(dates.AmbiguousDateError):
        moment = dates.parse_moment(text)
        assert moment is None or 1900 <= moment.year < 3000
    assert (dates.parse_tenor(text) or 0) >= 0


@given(
    st.lists(st.decimals(-(10**9), 10**9, places=2), min_size=1),
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    st.sampled_from(["{}", "{} €", " {} ", "CHF {}"]),
)
def test_grouped_numbers_read_back_exactly(numbers, marks, template):
    cells = [template.format(f"{x:,.2f}".translate(str.maketrans(",.", marks))) for x in numbers]
    found = NumberReader(None, ";", iv.quotes.Summary()).read(pl.Series(cells))
    assert found.unreadable is None
    np.testing.assert_array_equal(found.values, [float(decimal.Decimal(x)) for x in numbers])
