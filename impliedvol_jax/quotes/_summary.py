"""What a conversion tells its user besides the table: errors, counts, assumptions and hints."""

# Users' pickles name this module, so `Summary` and `QuoteError` must stay in it.

import collections
import dataclasses

from .._core.status import Status

TABLE_STATUSES = ("no_quote", "one_sided", "crossed", "no_forward", "unreadable")
STATUS_NAMES = (*(status.name.lower() for status in Status), *TABLE_STATUSES)
"""What each code in a batch's status stands for."""


class QuoteError(ValueError):
    """A table or a setting cannot be used. The message names the cause and the remedy.

    Remedies are spelled as flags: ``--as-of`` is the keyword ``as_of`` in Python.
    """


@dataclasses.dataclass
class Summary:
    """An account of a conversion. Pass one in to have it filled, then print it.

    Attributes:
        counts: The number of options with each status.
        assumptions: Everything that was guessed or taken by default.
        hints: Patterns in the quotes that point to a wrong unit or setting.
    """

    counts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    assumptions: list[str] = dataclasses.field(default_factory=list)
    hints: list[str] = dataclasses.field(default_factory=list)

    def assume(self, text: str) -> None:
        """Record an assumption, once however many batches make it."""
        if text not in self.assumptions:
            self.assumptions.append(text)

    def hint(self, text: str) -> None:
        """Record a hint, once however many batches give it."""
        if text not in self.hints:
            self.hints.append(text)

    def __str__(self) -> str:
        counts = ", ".join(f"{count:,} {status}" for status, count in self.counts.most_common())
        lines = [f"{self.counts.total():,} options: {counts}" if counts else "0 options"]
        lines += [f"assumed: {text}" for text in self.assumptions]
        lines += [f"check: {text}" for text in self.hints]
        return "\n".join(lines)


def shown(value: object) -> str:
    """A cell or a name as a message quotes it: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
