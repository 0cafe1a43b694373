"""The full schedule of visits, on which a missed visit is a row with an empty response."""

import ast
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray
from longee.columns import binary, is_text, stray_words, with_columns
from longee.design.factors import Factor
from longee.design.matrix import Design
from longee.errors import InputError
from longee.formula.gaps import Known
from longee.formula.levels import MAKE_FACTORS
from longee.formula.syntax import LAST, Read
from longee.formula.terms import Formula, Terms
from longee.options import listed
from longee.panel.layout import Layout
from longee.panel.panel import Panel
from longee.panel.planned import planned_ends
from longee.panel.subjects import filled_where_constant, never_varies
from longee.panel.unscheduled import unscheduled_doubt
from longee.privacy import time_text

# Below this share of filled cells, the times are individual ones and not a shared schedule.
MIN_FILLED_SHARE = 0.1


def stayed(observed: BoolArray) -> BoolArray:
    """Mark the visits up to each subject's last attended one, on a (subjects, visits) grid."""
    return np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]


@dataclass(frozen=True, eq=False)
class Schedule:
    """A panel with a row for every subject at every time, and which responses were seen.

    `planned_end` is the column with each subject's last planned time.
    """

    panel: Panel
    times: FloatArray
    responses: tuple[str, ...]
    planned_end: str | None = None

    @classmethod
    def of(
        cls,
        panel: Panel,
        formula: Formula,
        covariates: Sequence[str],
        sparse: Collection[str] = (),
        planned_end: str | None = None,
    ) -> "Schedule":
        """Add the absent visits, and fill in their covariates where the data leave no doubt.

        A covariate is filled in if it never changes within a subject, or if it is the same for all
        at each time. A subject who lacks a covariate at a visit that they attended is dropped.
        The `sparse` columns, such as occasional tests, keep their gaps.
        """
        panel.require_distinct_times()
        responses = _outcome_columns(panel, formula.response_columns)
        all_columns = dict.fromkeys([*covariates, *formula.response_columns])
        # A response that deals with the gaps in its columns needs them as they are.
        gaps_handled = (
            set() if formula.filled_column is None else panel.gaps.keys() & formula.left_columns
        )
        gaps_handled -= set(formula.terms.columns)
        covariates = [name for name in all_columns if name not in {*responses, *gaps_handled}]
        sparse = {*sparse, *gaps_handled}
        seen = panel.present(responses)
        has_covariates = panel.present(covariates)
        if not (seen & has_covariates).any():
            panel.complete([*responses, *covariates])
        unusable = (panel.layout.sum(seen & ~has_covariates) > 0) | (
            panel.layout.sum(has_covariates) == 0
        )
        if unusable.all():
            panel.require_values(covariates, seen, "The model")
        panel = panel.keep(~panel.layout.repeat(unusable))
        times, visit = np.unique(panel.time, return_inverse=True)
        subjects = panel.layout.n_subjects
        if len(visit) < MIN_FILLED_SHARE * subjects * len(times):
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
        for name in frame.columns.difference([*responses, *(sparse - set(covariates))]):
            column = filled_where_constant(frame[name], [layout.subject, visit])
            frame[name] = column if column.hasnans else column.astype(panel.frame[name].dtype)
        rows = np.where(source >= 0, panel.rows[source], -1)
        return cls(
            replace(panel, frame=frame, layout=layout, rows=rows), times, responses, planned_end
        )

    @cached_property
    def observed(self) -> BoolArray:
        """(subjects, visits): whether each response was seen."""
        return self.panel.present(self.responses).reshape(-1, len(self.times))

    @cached_property
    def due(self) -> BoolArray:
        """(subjects, visits): whether each visit was planned."""
        if self.planned_end is None:
            return np.ones_like(self.observed)
        due = self.times <= planned_ends(self.panel, self.planned_end)[:, None]
        late = self.observed & ~due
        if late.any():
            raise InputError(
                f"planned_end={self.planned_end!r} must be a subject's last planned time, but there is "
                f"a later response for {self.panel.where(int(np.argmax(late)))}."
            )
        return due

    @property
    def has_response(self) -> BoolArray:
        """Which subjects have a response at any visit."""
        return self.stayed[:, 0]

    @property
    def returned(self) -> BoolArray:
        """The responses that follow a missed visit."""
        return self.observed & ~np.logical_and.accumulate(self.observed, axis=1)

    @property
    def stayed(self) -> BoolArray:
        return stayed(self.observed)

    def planned_visits(self) -> "Schedule":
        """The schedule without the times at which nobody has a response, such as a change's baseline.

        A time that only a few subjects have stays in it, with a warning.
        """
        schedule = self._without_blank_visits()
        panel = schedule.panel
        consequence = "It counts as a missed visit for everybody else."
        doubt = unscheduled_doubt(panel, panel.rows >= 0, consequence, schedule.due_if_known())
        return replace(schedule, panel=replace(panel, doubts=panel.doubts + doubt))

    def due_if_known(self) -> BoolArray:
        """(subjects, visits): whether each visit was planned. None is, if a subject lacks a planned end."""
        if self.planned_end is None:
            return np.ones_like(self.observed)
        return self.times <= planned_ends(self.panel, self.planned_end, may_lack=True)[:, None]

    def _without_blank_visits(self) -> "Schedule":
        panel = self.panel
        is_used = self.observed.any(axis=0)
        time = str(self.panel.time_name)
        if is_used.all() or not is_used.any():
            return self
        blank = [
            panel.shown(time, value) for value in panel.frame[time].iloc[np.flatnonzero(~is_used)]
        ]
        when = time_text(listed(blank))
        note = f"Nobody has a response at {time} {when}, which is left out of the schedule."
        panel = panel.keep(np.tile(is_used, len(self.observed)))
        return replace(
            self, panel=replace(panel, notes=(*panel.notes, note)), times=self.times[is_used]
        )

    def of_subjects(self, is_kept: BoolArray) -> "Schedule":
        """The schedule of the marked subjects."""
        return replace(self, panel=self.panel.keep(np.repeat(is_kept, len(self.times))))

    def entered(self) -> "Schedule":
        """The schedule without the subjects who have no response at all."""
        return self.of_subjects(self.has_response)

    def truncated(self) -> "Schedule":
        """The schedule without the responses that follow a subject's first missed visit."""
        returned = self.returned
        frame = self.panel.frame
        frame = with_columns(
            frame, {name: frame[name].mask(returned.ravel()) for name in self.responses}
        )
        rows = np.where(returned.ravel(), -1, self.panel.rows)
        notes = self.panel.notes
        discarded = int(returned.sum())
        if discarded:
            notes += (
                f"{discarded} observed responses of {returned.any(axis=1).sum()} subjects were "
                "discarded, because they follow a missed visit and the first gap counts as dropout.",
            )
        panel = replace(self.panel, frame=frame, rows=rows, discarded=discarded, notes=notes)
        return replace(self, panel=panel)

    def blank_where_undefined(self, terms: Terms) -> "Schedule":
        """Empty the covariates that give no number at a missed visit, as an exposure of 0 does."""
        panel = self.panel
        frame = self.panel.frame
        known = panel.present(terms.columns)
        missed = ~self.observed.ravel()
        expressions = terms.expressions + terms.offsets if (known & missed).any() else ()
        for expression in expressions:
            if expression.function in MAKE_FACTORS or (
                expression.is_column and is_text(frame[expression.text])
            ):
                continue
            known_rows = panel.frame.loc[known, list(expression.columns)]
            values = Factor.fit(
                expression, dict(known_rows), len(known_rows), panel.origins, terms.option
            )[1]
            undefined = np.zeros_like(known)
            undefined[known] = ~np.isfinite(np.atleast_2d(values)).all(axis=0)
            names = (
                set(expression.columns) - {panel.time_name} if (undefined & missed).any() else ()
            )
            frame = with_columns(
                frame, {name: frame[name].mask(undefined & missed) for name in names}
            )
        return replace(self, panel=replace(panel, frame=frame))

    def at_risk(self, first_dropout: float | None = None) -> BoolArray:
        """(subjects, visits): who could leave at each visit, having been seen at the one before."""
        at_risk = np.zeros_like(self.observed)
        at_risk[:, 1:] = self.observed[:, :-1] & self.due[:, 1:]
        if first_dropout is not None:
            if first_dropout not in self.times[1:]:
                raise InputError(
                    f"first_dropout={first_dropout!r} must be a value of {self.panel.time_name!r} "
                    f"after the first: one of {', '.join(time_text(f'{t:g}') for t in self.times[1:])}."
                )
            early = at_risk & ~self.stayed & (self.times < first_dropout)
            if early.any():
                raise InputError(
                    f"first_dropout={first_dropout:g}, but the response is already missing for "
                    f"{self.panel.where(int(np.argmax(early)))}."
                )
            at_risk &= self.times >= first_dropout
        return at_risk

    def history_design(
        self, terms: Terms, needed: BoolArray, by_attendance: Collection[str] = ()
    ) -> tuple[Design, FloatArray]:
        """A design in which `lag(y, k)` is the value k visits earlier, zero in unneeded rows.

        Where that visit would precede the first, the first stands in for it. `last(y)` is the latest
        earlier value that is not missing. Before any it is 0, or the first level. For the
        columns in `by_attendance`, `lag` counts only attended visits, and before any is like `last`.
        """
        needed = needed.ravel()
        current_responses = [name for name in terms.current if name in self.responses]
        if current_responses:
            response = current_responses[0]
            raise InputError(
                f"{terms.option} uses the response {response!r}, which is unknown at a missed visit. "
                f"For the previous one, write lag({response}) in a dropout model."
            )
        frame = with_columns(
            self.panel.frame,
            {
                read.key: self._earlier_values(read, terms, read.column in by_attendance)
                for read in terms.reads
                if read.back
            },
        )
        for expression in terms.expressions:
            for read in expression.reads:
                if not read.back:
                    continue
                unknown = needed & frame[read.key].isna().to_numpy()
                if unknown.any():
                    unknown = unknown & ~Known(frame, self.panel.origins).rows([expression])
                if unknown.any():
                    raise InputError(
                        f"{terms.option} needs lag({read.column}) for "
                        f"{self.panel.where(int(np.argmax(unknown)))}, where it is missing. "
                        f"last({read.column}) is the latest value that is not."
                    )
        design, rows = self.panel.design(terms, needed, frame=frame)
        return design, rows.x

    def _earlier_values(self, read: Read, terms: Terms, by_attendance: bool) -> pd.Series:
        """Each row's value of the `lag` or `last` that `read` describes."""
        column = self.panel.frame[read.column]
        layout = self.panel.layout
        rows = np.arange(len(column))
        if read.back != LAST and by_attendance:
            seen = self.observed.ravel()
            seen_before = np.cumsum(seen) - seen
            start = layout.repeat(seen_before[layout.starts])
            earlier = np.flatnonzero(seen).take(
                np.maximum(seen_before - read.back, start), mode="clip"
            )
            stand_in = (
                column.cat.remove_unused_categories().cat.categories[0] if is_text(column) else 0
            )
            return column.take(earlier).set_axis(column.index).where(seen_before > start, stand_in)
        if read.back != LAST:
            back = np.minimum(rows % len(self.times), read.back)
            return column.take(rows - back).set_axis(column.index)
        latest = np.append(-1, np.maximum.accumulate(np.where(column.isna(), -1, rows))[:-1])
        has_earlier = latest >= layout.repeat(layout.starts)
        values = _numbers_or_levels(column, read, terms)
        stand_in_value = values.cat.categories[0] if is_text(values) else 0.0
        return values.take(latest).set_axis(column.index).where(has_earlier, stand_in_value)


def _numbers_or_levels(column: pd.Series, read: Read, terms: Terms) -> pd.Series:
    """A column as `last` reads it: as numbers, or as a factor.

    Text of two levels becomes 0 and 1, unless the formula names a level. More levels stay a factor.
    """
    if not is_text(column):
        return column.astype(float)
    levels = column.cat.remove_unused_categories()
    nodes = (
        node
        for expression in terms.expressions
        if read in expression.reads
        for node in ast.walk(expression.tree)
    )
    is_named = any(isinstance(getattr(node, "value", None), str) for node in nodes)
    if len(levels.cat.categories) > 2 and (is_named or stray_words(column) is None):
        return levels
    numbers = pd.Series(binary(column, read.column)[0])
    if not is_named:
        return numbers
    # The level that counts as 0 comes first, so that it stands in as 0 does.
    return levels.cat.reorder_categories(
        numbers.groupby(levels).first().sort_values().index.tolist()
    )


def _outcome_columns(panel: Panel, columns: Sequence[str]) -> tuple[str, ...]:
    """The columns of a response that are lost with a missed visit. In `y - base`, `base` is not."""
    if len(columns) == 1:
        return tuple(columns)
    groupings = panel.layout.subject, panel.time
    changing = tuple(
        name
        for name in columns
        if not any(never_varies(panel.frame[name], groups) for groups in groupings)
    )
    gapped = tuple(name for name in changing if name in panel.gaps)
    has_every_row = len(panel.frame) == panel.layout.n_subjects * len(np.unique(panel.time))
    if has_every_row and gapped:
        return gapped
    return changing or tuple(columns)
