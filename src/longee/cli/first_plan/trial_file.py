"""A file seen as a trial: its arms, its visits, and the analyses and the design that suit it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis.definitions import OPTIONS
from longee.analysis.kinds import join_list
from longee.analysis.models import GEE, IPW, MMRM
from longee.arrays import FloatArray
from longee.cli import roles
from longee.cli.first_plan.design import estimated_covariates, estimated_design
from longee.cli.first_plan.writing import plan_value
from longee.cli.suggestions import SuggestedReading
from longee.columns import binary, is_text
from longee.panel.panel import Panel
from longee.panel.subjects import never_varies
from longee.panel.unscheduled import is_unscheduled
from longee.privacy import FEWEST_SUBJECTS

_MOST_VISITS = 12
_MOST_DAYS = 400


def _leave_out_baseline_visits(
    reading: SuggestedReading, response: str, baseline: str | None
) -> None:
    """Read the file without any visit at which the response is only the baseline again, or no change."""
    table = reading.table
    time = reading.time
    if time is None or table[response].dtype.kind not in "iuf" or table[time].dtype.kind == "M":
        return
    seen = table[table[response].notna()]
    is_baseline = seen[response] == (
        0 if baseline is None else seen[baseline].fillna(seen[response])
    )
    is_flat = pd.DataFrame({"same": is_baseline, "zero": seen[response] == 0}).groupby(
        seen[time], observed=True
    )
    flat = is_flat.all().any(axis=1) & (is_flat.size() >= FEWEST_SUBJECTS)
    if flat.sum() == 1 and len(flat) > 1:
        condition = f"{roles.term(time)} != {plan_value(flat.idxmax())!r}"
        reading.add("where", [condition], "without the baseline visit")


@dataclass(frozen=True)
class TrialFile:
    """`rows` are in the panel's order, and `arms` start with the control."""

    rows: pd.DataFrame
    panel: Panel
    id: list[str]
    time: str | None
    response: str
    family: str
    baseline: str | None
    arm: str | None
    arms: list[Any]

    @classmethod
    def of(cls, reading: SuggestedReading, response: str) -> "TrialFile":
        """The trial in a file. The `reading` gains the flags that its analyses need."""
        id = reading.id
        time = reading.time
        covariates = reading.table.drop(columns=[response, time], errors="ignore")
        baseline = roles.guess_baseline(covariates, id)
        family = roles.guess_family(reading.table[response])
        if baseline is not None or family == "gaussian":
            _leave_out_baseline_visits(reading, response, baseline)
        arm = roles.guess_arm(covariates, id)
        stated = OPTIONS["levels"].parse("levels", reading.flags.get("levels", {}))
        if arm and arm not in map(reading.file.find, stated):
            control = roles.guess_control(reading.table[arm])
            if control is not None:
                reading.add("levels", [f"{arm}={join_list([control])}"], "the control comes first")
        table = reading.table
        panel = Panel.build(table, id=id if len(id) > 1 else id[0], time=time)
        rows = table.iloc[panel.rows]
        arms = []
        if arm is not None:
            subject = pd.Series(panel.layout.subject, rows.index)
            sizes = subject.groupby(rows[arm], observed=True).nunique()
            arms = list(sizes.index[sizes >= FEWEST_SUBJECTS])
        return cls(
            rows, panel, id, time, response, family, baseline, arm if len(arms) > 1 else None, arms
        )

    @cached_property
    def visits(self) -> FloatArray:
        """The times at which enough subjects were seen, unless most responses are at others."""
        if self.time is None:
            return np.zeros(0)
        seen = self.rows[self.response].notna().to_numpy()
        times, visit, counts = np.unique(
            self.panel.time[seen], return_inverse=True, return_counts=True
        )
        is_shared = counts >= FEWEST_SUBJECTS
        if len(times) <= _MOST_DAYS:
            is_shared &= ~is_unscheduled(visit, self.panel.layout.subject[seen])
        return times[is_shared] if counts[is_shared].sum() > 0.8 * counts.sum() else np.zeros(0)

    @cached_property
    def _last_visit(self) -> object:
        """The last visit at which every arm has enough subjects, as the file spells it."""
        seen = self.rows[self.response].notna().to_numpy()
        for time in self.visits[::-1]:
            rows = self.rows[seen & (self.panel.time == time)]
            if min((rows[self.arm] == arm).sum() for arm in self.arms) >= FEWEST_SUBJECTS:
                return plan_value(rows[self.time].iloc[0])
        return None

    @property
    def _left_side(self) -> str:
        values = self.rows[self.response].dropna()
        if self.family == "binomial" and not roles.is_binary(values):
            return f"I({roles.term(self.response)} == {plan_value(values.max())})"
        return roles.term(self.response)

    def _factor(self, name: str) -> str:
        return roles.term(name) if is_text(self.rows[name]) else f"C({roles.term(name)})"

    def mean_models(self) -> Iterator[tuple[str, dict[Any, dict[str, Any]]]]:
        """Formulas, the most usual first. Each has a target for every arm but the control, or just one."""
        time = roles.term(self.time or "")
        has_visits = 1 < len(self.visits) <= _MOST_VISITS
        for base in dict.fromkeys([f"{roles.term(self.baseline)} + " if self.baseline else "", ""]):
            start = f"{self._left_side} ~ {base}"
            if self.arm is None:
                continue
            arm = self._factor(self.arm)
            if has_visits and self.family != "ordinal" and self._last_visit is not None:
                right = f"({base}{arm})" if base and self.family == "gaussian" else f"{base}{arm}"
                yield (
                    f"{self._left_side} ~ {right} * C({time})",
                    self._targets({self.time: self._last_visit}),
                )
            if self.time is not None:
                yield f"{start}{arm} + {f'C({time})' if has_visits else time}", self._targets({})
            yield f"{start}{arm}", self._targets({})
        if self.time is not None:
            yield f"{self._left_side} ~ {time}", {None: {"term": self.time}}
        yield f"{self._left_side} ~ 1", {None: {"term": "Intercept"}}

    def _targets(self, at: dict[Any, object]) -> dict[Any, dict[str, Any]]:
        assert self.arm is not None
        control, *others = self.arms
        # The last is the primary target.
        others.sort(key=lambda arm: "high" in str(arm).casefold())
        if self.family == "ordinal":
            factor = self.arm if is_text(self.rows[self.arm]) else self._factor(self.arm)
            return {plan_value(arm): {"term": f"{factor}[T.{arm}]"} for arm in others}
        shared: dict[str, Any] = {"versus": {self.arm: plan_value(control)}}
        if self.family == "poisson":
            shared["contrast_scale"] = "ratio"
        return {
            plan_value(arm): {"contrast": {self.arm: plan_value(arm), **at}, **shared}
            for arm in others
        }

    def analyses(self) -> Iterator[tuple[str, dict[str, Any]]]:
        has_visits = 1 < len(self.visits) <= _MOST_VISITS
        if has_visits and self.family == "gaussian":
            yield "MMRM", {"model": MMRM.name}
        yield "GEE", {"model": GEE.name, "corr": "exchangeable"}
        if has_visits and np.isnan(self.responses()).any():
            terms = [self.arm] if self.arm and is_text(self.rows[self.arm]) else []
            y = roles.term(self.response)
            dropout = f"~ {' + '.join([*map(roles.term, terms), f'lag({y})'])}"
            yield "weighted for dropout", {"model": IPW.name, "dropout": dropout}
        yield "GEE under independence", {"model": GEE.name}

    def responses(self) -> FloatArray:
        """The responses as subjects by visits, with NaN for a missed visit. Ordinal responses are all 0."""
        column = self.rows[self.response]
        seen = column.notna().to_numpy() & np.isin(self.panel.time, self.visits)
        values = column
        if self.family == "binomial":
            values = binary(column, self.response)[0] if is_text(column) else column == column.max()
        y = np.full((self.panel.layout.n_subjects, len(self.visits)), np.nan)
        place = self.panel.layout.subject[seen], np.searchsorted(self.visits, self.panel.time[seen])
        y[place] = 0 if self.family == "ordinal" else np.asarray(values[seen], float)
        return y

    def design(self) -> dict[str, Any] | None:
        visits = self.visits
        is_diary = len(visits) <= _MOST_DAYS and (np.diff(visits) == 1).all()
        if self.family == "ordinal" or not (
            len(visits) > 1 and (len(visits) <= _MOST_VISITS or is_diary)
        ):
            return None
        subject = self.panel.layout.subject
        names = {"id": self.id[-1], "time": self.time, "arm": self.arm, "response": self.response}
        constant = [name for name in self.rows if never_varies(self.rows[name], subject)]
        by_subject = (
            self.rows[list(dict.fromkeys(filter(None, [self.arm, self.baseline, *constant])))]
            .groupby(subject)
            .first()
        )
        arm = pd.Series("all", by_subject.index)
        if self.arm is not None:
            arm = by_subject[self.arm].astype(object).map(plan_value)
        levels = list(map(plan_value, self.arms)) if self.arm else ["all"]
        taken = [*(name or key for key, name in names.items()), *self.id[-1:]]
        covariates = estimated_covariates(
            by_subject.drop(columns=taken, errors="ignore"), self.baseline
        )
        baseline = (
            by_subject[self.baseline] if "sd" in covariates.get(self.baseline or "", ()) else None
        )
        design = estimated_design(self.responses(), visits, arm, levels, self.family, baseline)
        if "slope" in design:
            covariates[str(self.baseline)]["slope"] = design.pop("slope")
        design["names"] = {key: name for key, name in names.items() if name}
        return design | {"covariates": covariates} if covariates else design
