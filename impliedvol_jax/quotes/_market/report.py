"""The figures that a summary gives for the implied spot and yields of American options."""

import numpy as np

from .._cells.groups import row_of_each, typical
from .._summary import Summary
from .market import CompleteBatch


def report_carry(quotes: CompleteBatch, summary: Summary, *, is_whole_table: bool) -> None:
    """Say what was implied for the first market. The output has it for all of them."""
    carry = quotes.carry
    if carry is None or quotes.parity is None:
        return
    grouping = quotes.grouping()
    rows = row_of_each(grouping.chain)
    rows = rows[(grouping.market[rows] == grouping.market[0]) & np.isfinite(quotes.forward[rows])]
    if len(rows) == 0:
        return
    place = "in the first market, " if grouping.market.any() or not is_whole_table else ""
    if quotes.spot is None:
        summary.assume(f"{place}the implied spot is {carry.spot[rows[0]]:.6g} (column spot)")
    if quotes.dividend is None and carry.dividend[rows].any():
        last = carry.dividend[rows[np.argmax(quotes.expiry[rows])]]
        summary.assume(
            f"{place}the implied yield is {typical(carry.dividend[rows]):z.2%} at the median and "
            f"{last:z.2%} at the last expiry (column dividend)"
        )
