"""What may be sent: the one rule for small groups, and the messages without their subjects' data."""

import re
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from longee.errors import InputError
from longee.panel.panel import Panel
from longee.panel.sources import number_subjects
from longee.privacy import FEWEST_SUBJECTS, Withheld, masked, withholding
from longee_workflow.plans.language.document import as_keys


def plain_label(value: object) -> str:
    """A level as a person would type it, so that 3.0 has no decimals and a date no time of day."""
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    return str(value).removesuffix(" 00:00:00")


def _spelt_one_way(value: object) -> str:
    try:
        return f"{float(value):g}"  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return plain_label(value)


class _Sharing:
    """Which of a table's levels and times enough subjects share."""

    def __init__(self, table: pd.DataFrame, id: list[str], time: str | None) -> None:
        self._table = table
        self._id = id
        self._time = time
        self._rare: dict[str, set[str]] = {}
        # Of several, this is the subject's number within a centre or the like.
        self.number_column = max(id, key=lambda name: table[name].nunique())

    @cached_property
    def _subject(self) -> pd.Series:
        return pd.Series(number_subjects(self._table, self._id)[0])

    def rare_levels(self, column: str) -> set[str]:
        if column not in self._rare:
            counts = self._subject.groupby(self._table[column].to_numpy()).nunique()
            self._rare[column] = set(map(_spelt_one_way, counts.index[counts < FEWEST_SUBJECTS]))
        return self._rare[column]

    def is_shared(self, level: object, columns: Collection[str]) -> bool:
        return self.number_column not in columns and not any(
            _spelt_one_way(level) in self.rare_levels(name)
            for name in columns
            if name in self._table
        )

    @cached_property
    def times(self) -> set[str]:
        """The shared times, both as the file has them and as numbers."""
        with suppress(InputError), withholding(None):
            if self._time is not None:
                panel = Panel.build(self._table, id=self._id, time=self._time)
                counts = pd.Series(panel.layout.subject).groupby(panel.time).transform("nunique")
                is_shared = (counts >= FEWEST_SUBJECTS).to_numpy()
                labels = self._table[self._time].iloc[panel.rows[is_shared]].unique()
                return set(map(_spelt_one_way, [*labels, *np.unique(panel.time[is_shared])]))
        return set()


class Masker:
    """Withholds what is known of fewer than `fewest` subjects, if it `is_on`.

    `public` is what the plan says of the analysis, and so hides nothing. `in_full` gathers each masked
    message, with its original.
    """

    def __init__(self, public: str, *, is_on: bool) -> None:
        self.is_on = is_on
        self.fewest = FEWEST_SUBJECTS if is_on else 1
        self.in_full: dict[str, str] = {}
        self._public = public
        self._sharing: _Sharing | None = None
        self._withheld = Withheld(self._is_shared_level, self._is_shared_time)

    def withholding(self) -> AbstractContextManager[None]:
        """The context in which the library's messages must be made."""
        return withholding(self._withheld if self.is_on else None)

    def learn(self, table: pd.DataFrame, options: Mapping[str, Any]) -> None:
        """Take the levels and the times from the table that is about to be fitted."""
        self._sharing = _Sharing(table, options["id"], options.get("time"))

    def _is_shared_level(self, level: object, columns: Collection[str]) -> bool:
        if self._sharing is not None and self._sharing.is_shared(level, columns):
            return True
        # The plan's own words must stay, or a coefficient that it names would not be found.
        return re.search(rf"(\[|\[T\.|'){re.escape(str(level))}[]']", self._public) is not None

    def _is_shared_time(self, time: object) -> bool:
        return self._sharing is not None and _spelt_one_way(time) in self._sharing.times

    def restored(self, message: str) -> str:
        """The whole message, for the statistician's own screen."""
        return self._withheld.restored(message)

    def __call__(self, message: str) -> str:
        """The message as it may be sent, with the library's keywords written as a plan has them."""
        if not self.is_on:
            return as_keys(message)
        sendable = as_keys(masked(message))
        whole = as_keys(self.restored(message))
        if whole != sendable:
            originals = [*self.in_full.get(sendable, "").splitlines(), whole]
            self.in_full[sendable] = "\n".join(dict.fromkeys(originals))
        return sendable
