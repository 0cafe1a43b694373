"""Keeping what a message tells of one subject apart from its words.

A message takes each id, row number and cell through `private`, and each level or time through `level_text`
or `time_text`. Ordinarily these return the text as it is. Within `withholding`, they keep what is private
as data and return a placeholder, so that no wording built from it can give it away.
"""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

MASK = "[…]"
# A mean of fewer subjects than this, with its standard error, gives their values away.
FEWEST_SUBJECTS = 3

_PLACEHOLDER = re.compile(r"⟦(\d+)⟧")


@dataclass
class Withheld:
    """The texts that placeholders stand for, with the rules for which levels and times may be shown."""

    is_shared_level: Callable[[object, Collection[str]], bool]
    is_shared_time: Callable[[object], bool]
    _numbers: dict[str, int] = field(default_factory=dict)

    def placeholder(self, text: str) -> str:
        return f"⟦{self._numbers.setdefault(self.restored(text), len(self._numbers))}⟧"

    def restored(self, message: str) -> str:
        """The message as it would have been outside `withholding`."""
        texts = dict(enumerate(self._numbers)) if has_placeholder(message) else {}
        return _PLACEHOLDER.sub(lambda match: texts.get(int(match[1]), match[0]), message)


_withheld: ContextVar[Withheld | None] = ContextVar("withheld", default=None)


@contextmanager
def withholding(withheld: Withheld | None) -> Iterator[None]:
    token = _withheld.set(withheld)
    try:
        yield
    finally:
        _withheld.reset(token)


def has_placeholder(text: str) -> bool:
    return _PLACEHOLDER.search(text) is not None


def masked(message: str) -> str:
    return _PLACEHOLDER.sub(MASK, message)


def private(value: object) -> str:
    """The text of something that is one subject's: an id, a row's number, a cell, or a list of these."""
    withheld = _withheld.get()
    return f"{value}" if withheld is None else withheld.placeholder(f"{value}")


def level_text(level: object, columns: Collection[str]) -> str:
    """The text of a level that comes from these columns. It is private if only a few subjects have it."""
    withheld = _withheld.get()
    is_shared = withheld is None or withheld.is_shared_level(level, columns)
    return f"{level}" if is_shared else private(level)


def time_text(time: object) -> str:
    """The text of a visit's time or label. It is private if only a few subjects have it."""
    withheld = _withheld.get()
    return f"{time}" if withheld is None or withheld.is_shared_time(time) else private(time)
