"""The subjects in the rows that an analysis reads: their arms, and their responses as it computes them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis.kinds import Several
from longee.analysis.reading import ModelInput
from longee.arrays import BoolArray, FloatArray
from longee.columns import numbers
from longee.design.response import evaluate
from longee.errors import InputError
from longee.formula.parsing import parse_formula
from longee.formula.terms import Formula
from longee.io.values.labels import level_spelt
from longee.panel.panel import Panel
from longee.panel.subjects import values_by_subject
from longee.privacy import MASK
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.targets import family_of
from longee_workflow.plans.results.masking import plain_label

MOST_ARMS = 12
NO_ARM = "(empty)"


def finite_or_none(value: float) -> float | None:
    """A number as JSON can hold it."""
    return float(value) if math.isfinite(value) else None


def matching(column: pd.Series, text: str | Several) -> BoolArray:
    """Which values are the level that a plan's text spells, or one of several."""
    present = list(column.dropna().unique())
    if column.dtype.kind == "M":
        column = column.map(plain_label, na_action="ignore")
        present = list(column.dropna().unique())
    texts = text if isinstance(text, Several) else [text]
    return column.isin([level_spelt(member, present) for member in texts]).to_numpy(bool)


@dataclass(frozen=True, eq=False)
class Cohort:
    """An analysis's subjects. Nothing but a count is given of fewer than `fewest` of them."""

    analysis: Analysis
    reading: ModelInput
    fewest: int

    @cached_property
    def formula(self) -> Formula:
        return parse_formula(self.analysis.formula, self.reading.table)

    @cached_property
    def panel(self) -> Panel:
        options = self.reading.options
        return Panel.for_formula(
            self.formula, self.reading.table, id=options["id"], time=options.get("time")
        )

    def by_subject(self, name: str) -> pd.Series | None:
        """Each subject's value of any of the file's columns, or None if it changes within subjects."""
        id = self.reading.options["id"]
        table = self.reading.table[id].assign(**{"\0": self.reading.file.column(name).array})
        values, changing = values_by_subject(table, "\0", "The plan", self.panel.ids)
        return None if len(changing) else values

    def required_by_subject(self, name: str) -> pd.Series:
        values = self.by_subject(name)
        if values is None:
            raise InputError(
                f"{name!r} changes within subjects, so it is no column of the subject."
            )
        return values

    def levels_of(self, values: pd.Series) -> dict[str, BoolArray]:
        """The subjects at each level, in order. Levels that are too rare to name come last, together."""
        groups: dict[str, BoolArray] = {}
        counts = values.value_counts(sort=False).sort_index()
        for level in counts.index[counts >= self.fewest]:
            groups[plain_label(level)] = (values == level).to_numpy(bool, na_value=False)
        rare = values.isin(counts.index[counts.between(1, self.fewest - 1)]).to_numpy(bool)
        return groups | {MASK: rare} if rare.any() else groups

    @cached_property
    def compared_column(self) -> str | None:
        """The column that the analysis's target compares, if each subject has one of its few values."""
        options = self.reading.options
        if "term" in options:
            covariates = self.formula.terms.covariates
            named = [name for name in covariates if name.casefold() in options["term"].casefold()]
            named.sort(key=len, reverse=True)
        else:
            setting = options["contrast"][0]
            named = [
                name for name, text in options["versus"][0].items() if setting.get(name) != text
            ]
        for name in named:
            values = self.by_subject(name)
            if values is not None and 1 < values.nunique() <= MOST_ARMS:
                return name
        return None

    def arms(self, column: str | None) -> dict[str, BoolArray]:
        """The subjects of each arm, with the control first."""
        if column is None:
            return {"All": np.ones(self.panel.layout.n_subjects, bool)}
        values = self.required_by_subject(column)
        arms = self.levels_of(values)
        control = self.reading.options.get("versus", [{}])[0].get(column)
        if control is not None:
            is_control = matching(values, control)
            arms = dict(sorted(arms.items(), key=lambda arm: not is_control[arm[1]].all()))
        return arms | {NO_ARM: values.isna().to_numpy()} if values.hasnans else arms

    @cached_property
    def responses(self) -> pd.DataFrame:
        """For each of the panel's rows that has a response: its `subject` and `y`, and any `trials`."""
        panel = self.panel
        formula = self.formula
        assert self.analysis.model is not None
        family = family_of(self.analysis.model, self.analysis.options)
        rows = pd.DataFrame({"subject": panel.layout.subject})
        if family in ("ordinal", "nominal"):
            y = evaluate(formula, panel.frame, panel.origins).column.astype("category")
            rows["y"] = y.cat.rename_categories(plain_label).array
            return rows.dropna()
        trials = self.reading.options.get("trials")
        is_binary = family == "binomial" and formula.failures is None and trials is None
        rows["y"] = panel.response(formula, is_binary=is_binary)[0]
        if formula.failures is not None:
            failures = replace(formula, response=formula.failures, failures=None)
            rows["trials"] = rows["y"] + panel.response(failures)[0]
        elif trials is not None:
            rows["trials"] = numbers(self.reading.table[trials], trials)[panel.rows]
        elif is_binary and rows["y"].dropna().isin([0, 1]).all():
            rows["trials"] = 1.0
        return rows.dropna()

    @cached_property
    def _categories(self) -> list[str]:
        counts = self.responses.groupby("y", observed=True)["subject"].nunique()
        return list(counts.index[counts >= self.fewest])

    def summary(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Some of the `responses`: their number `n`, with the mean and SD, the events or the counts."""
        y = rows["y"]
        if rows["subject"].nunique() < self.fewest:
            return {"n": len(rows)}
        if isinstance(y.dtype, pd.CategoricalDtype):
            counts = {name: int((y == name).sum()) for name in self._categories}
            if len(counts) < self.responses["y"].nunique():
                counts[MASK] = len(y) - sum(counts.values())
            return {"n": len(y), "counts": counts}
        if "trials" in rows:
            return {"n": len(y), "events": float(y.sum()), "trials": float(rows["trials"].sum())}
        return {"n": len(y), "mean": float(y.mean()), "sd": finite_or_none(y.std())}

    def rows_at(self, setting: Mapping[str, Any]) -> BoolArray:
        """Which of the panel's rows have these values, as a plan spells them."""
        is_at = np.ones(len(self.panel.rows), bool)
        for name, text in setting.items():
            is_at &= matching(self.reading.table[name], text)[self.panel.rows]
        return is_at

    def times_at(self, setting: Mapping[str, Any]) -> FloatArray:
        return np.unique(self.panel.time[self.rows_at(setting)])
