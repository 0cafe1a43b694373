"""Who is imputed, under which strategy, and with which arm's design."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, IntArray
from longee.columns import with_columns
from longee.errors import EstimationError, InputError
from longee.estimators.imputation.draws import STRATEGIES, Means
from longee.estimators.imputation.table import ImputationTable
from longee.estimators.mmrm.groups import CovarianceGroups
from longee.options import choose, listed, suggestion
from longee.panel.enrolment import can_be_predicted
from longee.panel.schedule import Schedule
from longee.results.model import FittedModel


def subject_strategies(strategy: str, table: ImputationTable) -> np.ndarray:
    """Each subject's strategy, from the name of a strategy or of a column of strategies."""
    panel = table.schedule.panel
    if not isinstance(strategy, str) or strategy in STRATEGIES or strategy not in table.source:
        return np.full(panel.layout.n_subjects, choose("strategy", strategy, STRATEGIES))
    column = table.column(strategy, "strategy").astype(object).replace("", None)
    names = {label: choose(strategy, label, STRATEGIES) for label in column.dropna().unique()}
    grouped = column.map(names).groupby(panel.layout.subject)
    changes = grouped.nunique().to_numpy() > 1
    if changes.any():
        raise InputError(
            f"strategy={strategy!r} must name one strategy for each subject, but it changes for "
            f"{panel.subject_name(int(changes.argmax()))}."
        )
    return grouped.first().to_numpy(object, na_value="at-random").astype(str)


def control_setting(control: object, table: ImputationTable, model: FittedModel) -> dict[str, Any]:
    """The control arm's values, as the panel holds them."""
    if control is None:
        return {}
    if not isinstance(control, Mapping) or any(map(pd.api.types.is_list_like, control.values())):
        raise InputError(
            f"control maps a column to one level, as in {{'arm': 'placebo'}}, not {control!r}."
        )
    for name in control.keys() - set(model.predictors):
        raise InputError(
            f"control names {name!r}, which is not in the imputation model. "
            + suggestion(name, model.predictors)
        )
    frame = table.schedule.panel.frame
    return {
        name: frame[name][table.cells_with(name, level, "control")].iloc[0]
        for name, level in control.items()
    }


def require_control(strategy: str, setting: Mapping[str, Any], covariance_by: str | None) -> None:
    """Refuse a strategy that refers to the control arm, unless that has a mean and a covariance."""
    if not setting:
        raise InputError(
            f"strategy={strategy!r} needs the control arm, as in control={{'arm': 'placebo'}}."
        )
    if covariance_by is not None and covariance_by not in setting:
        raise InputError(
            f"Under strategy={strategy!r} a subject takes on the control's covariance, so "
            f"covariance_by= must be the column of control=, {listed(setting)}, and not {covariance_by!r}."
        )


def can_be_imputed(
    schedule: Schedule, model: FittedModel, data: pd.DataFrame, groups: CovarianceGroups
) -> BoolArray:
    """Which subjects have a response, or else all that the fitted model needs to impute theirs."""
    panel = schedule.panel
    has_response = schedule.has_response
    if has_response.all():
        return has_response
    cells = (schedule.due_if_known() & ~has_response[:, None]).ravel()
    subject = panel.layout.subject[cells]
    is_predictable = np.zeros_like(has_response)
    is_predictable[subject] = can_be_predicted(model.design, panel.frame[cells], subject)
    return has_response | (is_predictable & (groups.of_subjects(data, panel) >= 0))


def bootstrap_strata(schedule: Schedule, columns: list[str], group: IntArray) -> list[IntArray]:
    """The subjects with a response, by their combination of `columns` and their covariance's `group`."""
    subjects = np.flatnonzero(schedule.has_response)
    first_rows = subjects * len(schedule.times) + schedule.observed[subjects].argmax(axis=1)
    first = schedule.panel.frame.take(first_rows)
    stratum = (
        first.groupby([*columns, group[subjects]], observed=True, sort=False).ngroup().to_numpy()
    )
    return [subjects[stratum == number] for number in range(stratum.max() + 1)]


def mean_design(
    model: FittedModel, schedule: Schedule, cells: BoolArray, setting: Mapping[str, Any]
) -> Means:
    """The design in the chosen `cells`, with the covariates in `setting` set, and zero elsewhere."""
    x = np.zeros((len(cells), len(model.x)))
    offset = np.zeros(len(cells))
    if cells.any():
        frame = schedule.panel.frame[cells]
        values = {
            name: model.typed(name, pd.Series(value, frame.index))
            for name, value in setting.items()
        }
        frame = with_columns(frame, values)
        with np.errstate(all="ignore"):
            rows = model.design.rows(frame)
        empty = model.design.unsupported(frame)
        if empty:
            raise EstimationError(
                f"No response bears on {listed(empty, 3)}, so the visits that need it cannot be "
                "imputed. Simplify the imputation model."
            )
        x[cells] = rows.x.T
        offset[cells] = rows.offset
    total = x.sum(axis=1) + offset
    schedule.panel.refuse(~np.isfinite(total), total, "The imputation model's mean", "finite")
    return Means(x.reshape(*schedule.due.shape, -1), offset.reshape(schedule.due.shape))


def strategy_text(leaver_strategies: np.ndarray, control: Mapping[str, Any] | None) -> str:
    """The summary's line on how many of the subjects who left have each strategy."""
    counts = Counter(leaver_strategies.tolist())
    text = ", ".join(f"{name} for {counts[name]}" for name in STRATEGIES if name in counts)
    text = f"{text} who left" if text else "at-random, since nobody left"
    if control and set(counts) - {"at-random"}:
        text += "; the control is " + ", ".join(
            f"{name} {level}" for name, level in control.items()
        )
    return text
