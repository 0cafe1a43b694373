"""Groups of subjects: those with a covariance of their own, and those that the formula compares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longee.arrays import IntArray
from longee.columns import codes_and_levels
from longee.design.covariates import discrete_levels
from longee.errors import InputError
from longee.limits import MAX_PATTERN_VISITS
from longee.panel.panel import Panel
from longee.panel.subjects import never_varies, values_by_subject
from longee.privacy import level_text
from longee.results.model import FittedModel


@dataclass(frozen=True, eq=False)
class CovarianceGroups:
    """The levels of the `covariance_by` column. Without a column, all subjects are in one group."""

    column: str | None
    levels: pd.Index

    def __len__(self) -> int:
        return len(self.levels)

    def of_subjects(self, data: pd.DataFrame, panel: Panel) -> IntArray:
        """The number of each of the panel's subjects' group, or -1 if they are in none."""
        if self.column is None:
            return np.zeros(panel.layout.n_subjects, int)
        values = values_by_subject(data, self.column, "covariance_by", panel.ids)[0]
        return self.levels.get_indexer(pd.Index(values))

    def label(self, group: int) -> str:
        return (
            f"{self.column} {level_text(self.levels[group], [str(self.column)]).removesuffix('.0')}"
        )

    def where(self, group: int) -> str:
        """A phrase such as " for arm drug", or nothing if there are no groups."""
        return "" if self.column is None else f" for {self.label(group)}"


def covariance_groups(
    column: str | None, data: pd.DataFrame, panel: Panel, visits: int
) -> tuple[CovarianceGroups, IntArray]:
    """The groups that `covariance_by` names, and the number of each subject's."""
    if column is None:
        return CovarianceGroups(None, pd.RangeIndex(1)), np.zeros(panel.layout.n_subjects, int)
    values, changing = values_by_subject(data, column, "covariance_by", panel.ids)
    for subjects, fault in ((changing, "changes"), (np.flatnonzero(values.isna()), "is missing")):
        if len(subjects):
            raise InputError(
                f"covariance_by={column!r} must hold one level for each subject, but it {fault} for "
                f"{panel.subject_name(subjects[0])}."
            )
    group, levels = codes_and_levels(values)
    if len(levels) * visits > MAX_PATTERN_VISITS or 2 * len(levels) > len(group):
        raise InputError(
            f"covariance_by={column!r} has {len(levels)} levels for {len(group)} subjects, which is too "
            "many to give each a covariance. Name a column of a few groups, such as the arm."
        )
    return CovarianceGroups(column, levels.rename(column)), group


def groups_in_formula(model: FittedModel) -> dict[str, IntArray]:
    """Each subject's level of every factor of the formula that is constant within subjects."""
    layout = model.panel.layout
    frame = model.panel.frame
    groups = {}
    for name in model.predictors:
        column = frame[name]
        if never_varies(column, layout.subject):
            level, levels = pd.factorize(column.values[layout.starts])
            if len(levels) == 2 or discrete_levels(model.design, frame, name) is not None:
                groups[name] = level
    return groups
