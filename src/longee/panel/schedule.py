"""The full schedule of visits, on which a missed visit is a row with an empty response."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray
from longee.errors import InputError
from longee.panel.columns import binary, is_text
from longee.panel.design import Design
from longee.panel.formula import Formula, Terms
from longee.panel.layout import Layout
from longee.panel.panel import Panel
from longee.panel.syntax import LAST, Read

# Below this share of filled cells, the times are individual ones and not a shared schedule.
_MIN_FILLED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Schedule:
    """A panel with a row for every subject at every time, and which responses were seen."""

    panel: Panel
    times: FloatArray
    responses: tuple[str, ...]

    @classmethod
    def of(
        cls, panel: Panel, formula: Formula, covariates: Sequence[str], sparse: Collection[str] = ()
    ) -> "Schedule":
        """Add the absent visits, and fill in their covariates where the data leave no doubt.

        A covariate is filled in if it never changes within a subject, or if it is the same for all
        at each time. A subject who lacks a covariate at a visit that they attended is dropped.
        The `sparse` columns, such as occasional tests, keep their gaps.
        """
        panel.require_distinct_times()
        responses = _outcomes(panel, formula.response_columns)
        everything = dict.fromkeys([*covariates, *formula.response_columns])
        covariates = [name for name in everything if name not in responses]
        seen, known = panel.present(responses), panel.present(covariates)
        if not (seen & known).any():
            panel.complete([*responses, *covariates])
        unusable = (panel.layout.sum(seen & ~known) > 0) | (panel.layout.sum(known) == 0)
        if unusable.all():
            panel.require_values(covariates, seen, "The model")
        panel = panel.keep(~panel.layout.repeat(unusable))
        times, visit = np.unique(panel.time, return_inverse=True)
        subjects = panel.layout.n_subjects
        if len(visit) < _MIN_FILLED_SHARE * subjects * len(times):
            raise InputError(
                f"{panel.time_name!r} has {len(times)} different values for {len(visit)} rows of "
                f"{subjects} subjects, so it is no shared schedule, and a missed visit cannot be "
                "told from an unplanned one. Give the planned visit as time=."
            )
        source = np.full(subjects * len(times), -1)
        source[panel.layout.subject * len(times) + visit] = np.arange(len(visit))
        layout = Layout.grid(subjects, times, panel.layout.monthly_from)
        frame = panel.frame.reindex(source).reset_index(drop=True)
        visit = np.tile(np.arange(len(times)), subjects)
        for name in frame.columns.difference([*responses, *(set(sparse) - set(covariates))]):
            frame[name] = _filled(frame[name], [layout.subject, visit], panel.frame[name].dtype)
        rows = np.where(source >= 0, panel.rows[source], -1)
        return cls(replace(panel, frame=frame, layout=layout, rows=rows), times, responses)

    @cached_property
    def observed(self) -> BoolArray:
        """(subjects, visits): whether each response was seen."""
        return self.panel.present(self.responses).reshape(-1, len(self.times))

    def monotone(self, *, truncate_gaps: bool) -> "Schedule":
        """Check that nobody returns after a missed visit, or discard what follows the first gap."""
        unbroken = np.logical_and.accumulate(self.observed, axis=1)
        returned = self.observed & ~unbroken
        if returned.any() and not truncate_gaps:
            raise InputError(
                "A dropout model needs subjects never to return after a missed visit, but "
                f"{returned.any(axis=1).sum()} do: the first is "
                f"{self.panel.where(int(np.argmax(returned)))}. Set truncate_gaps=True to treat "
                "the first gap as dropout, or fit without a dropout model."
            )
        frame = self.panel.frame
        frame = frame.assign(
            **{name: frame[name].mask(returned.ravel()) for name in self.responses}
        )
        panel = replace(
            self.panel, frame=frame, rows=np.where(returned.ravel(), -1, self.panel.rows)
        )
        # Somebody who missed the first visit never entered the study.
        entered = panel.layout.repeat(unbroken[:, 0])
        return replace(self, panel=panel.keep(entered))

    def at_risk(self, first_dropout: float | None = None) -> BoolArray:
        """(subjects, visits): who could leave at each visit, having been seen at the one before."""
        at_risk = np.zeros_like(self.observed)
        at_risk[:, 1:] = self.observed[:, :-1]
        if first_dropout is not None:
            if first_dropout not in self.times[1:]:
                raise InputError(
                    f"first_dropout={first_dropout!r} must be a value of {self.panel.time_name!r} "
                    f"after the first: one of {', '.join(f'{t:g}' for t in self.times[1:])}."
                )
            early = at_risk & ~self.observed & (self.times < first_dropout)
            if early.any():
                raise InputError(
                    f"first_dropout={first_dropout:g}, but the response is already missing for "
                    f"{self.panel.where(int(np.argmax(early)))}."
                )
            at_risk &= self.times >= first_dropout
        return at_risk

    def history_design(self, terms: Terms, needed: BoolArray) -> tuple[Design, FloatArray]:
        """A design in which `lag(y, k)` is the value k visits earlier, zero in unneeded rows.

        Where that visit would precede the first, the first stands in for it. `last(y)` is the latest
        earlier value that is not missing, and 0 before any.
        """
        needed = needed.ravel()
        own = [name for name in terms.current if name in self.responses]
        if own:
            raise InputError(
                f"{terms.option} uses the response {own[0]!r}, which is unknown at a missed visit. "
                f"For the previous one, write lag({own[0]}) in a dropout model."
            )
        earlier = {read.key: self._earlier(read) for read in terms.reads if read.back}
        for read in terms.reads:
            unknown = needed & earlier[read.key].isna().to_numpy() if read.back else needed[:0]
            if unknown.any():
                raise InputError(
                    f"{terms.option} needs lag({read.column}) for "
                    f"{self.panel.where(int(np.argmax(unknown)))}, where it is missing. "
                    f"last({read.column}) is the latest value that is not."
                )
        frame = self.panel.frame.assign(**earlier)
        design, rows = self.panel.design(terms, needed, frame=frame)
        return design, rows.x

    def _earlier(self, read: Read) -> pd.Series:
        column, layout = self.panel.frame[read.column], self.panel.layout
        rows = np.arange(len(column))
        if read.back != LAST:
            back = np.minimum(rows % len(self.times), read.back)
            return column.take(rows - back).set_axis(column.index)
        values = binary(column, read.column)[0] if is_text(column) else column.to_numpy(float)
        latest = np.append(-1, np.maximum.accumulate(np.where(np.isnan(values), -1, rows))[:-1])
        is_own = latest >= layout.repeat(layout.starts)
        return pd.Series(np.where(is_own, values[latest], 0.0), column.index)


def _outcomes(panel: Panel, columns: Sequence[str]) -> tuple[str, ...]:
    """The columns of a response that are lost with a missed visit. In `y - base`, `base` is not."""
    if len(columns) == 1:
        return tuple(columns)
    groupings = panel.layout.subject, panel.time
    changing = tuple(
        name
        for name in columns
        if all(panel.frame[name].groupby(groups).nunique().max() > 1 for groups in groupings)
    )
    gapped = tuple(name for name in changing if name in panel.gaps)
    has_every_row = len(panel.frame) == panel.layout.n_subjects * len(np.unique(panel.time))
    return (gapped if has_every_row else ()) or changing or tuple(columns)


def _filled(column: pd.Series, groupings: list[Any], dtype: Any) -> pd.Series:
    for groups in groupings if column.hasnans else ():
        grouped = column.groupby(groups)
        if grouped.nunique().max() <= 1:
            column = column.fillna(grouped.transform("first"))
            break
    return column if column.hasnans else column.astype(dtype)
