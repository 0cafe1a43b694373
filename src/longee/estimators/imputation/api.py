"""The public function `impute`, and the steps that prepare its draws."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from longee.choices import MmrmCorrelation, Strategy
from longee.errors import ConvergenceWarning, InputError, InputWarning
from longee.estimators.imputation.arms import (
    bootstrap_strata,
    can_be_imputed,
    control_setting,
    mean_design,
    require_control,
    strategy_text,
    subject_strategies,
)
from longee.estimators.imputation.checks import SYMMETRY, columns_of_one_arm, skewness_check
from longee.estimators.imputation.draws import Sampler
from longee.estimators.imputation.imputations import Imputations
from longee.estimators.imputation.table import IMPUTED, ImputationTable
from longee.estimators.ipw.tilt import Tilt, tilt_text
from longee.estimators.mmrm.checks import covariance_checks
from longee.estimators.mmrm.recipe import MmrmRecipe
from longee.estimators.mmrm.visits import Visits
from longee.estimators.shared.driver import Inputs
from longee.estimators.shared.parameters import with_shared_parameters
from longee.formula.parsing import parse_formula
from longee.formula.terms import Formula
from longee.inference.checks import Checks, run_checks
from longee.numerics.solver import DEFAULT_CONTROL
from longee.options import whole_number
from longee.panel.panel import Panel
from longee.panel.schedule import Schedule
from longee.panel.sources import Id, as_frame, with_arrays


class _OnSchedule(MmrmRecipe):
    """The recipe of an imputation model, whose schedule has already warned of unscheduled visits."""

    def unscheduled_visits(self, panel: Panel, visits: Visits) -> tuple[str, ...]:
        return ()


@with_shared_parameters
def impute(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    strategy: Strategy | str = "at-random",
    control: Mapping[str, Any] | None = None,
    delta: Tilt = 0,
    planned_end: Any = None,
    corr: MmrmCorrelation = "unstructured",
    equal_variances: bool = False,
    covariance_by: str | None = None,
    draws: int = 100,
    seed: int = 0,
) -> Imputations:
    """Impute a continuous response at every missed visit, many times.

    Each draw fits `mmrm` to a bootstrap sample of subjects, and takes a subject's missed responses
    from the normal distribution given their observed ones. With `m` their own mean, `c` the mean that
    they would have in the control arm, and `L` their last attended visit, its mean is:

        strategy            up to L    after L
        at-random           m          m
        jump-to-reference   m          c
        copy-reference      c          c
        copy-increments     m          m_L + c - c_L

    It assumes normal responses. The data cannot tell which strategy is right. A subject who attended
    their last planned visit is imputed at random under every one. A subject with covariates and no
    response is imputed too, with the control's mean under all but the first.

    Parameters
    ----------
    formula
        The imputation model's mean, as in "change ~ (base + arm) * C(visit)". It should have every
        term that the analysis will have. The response must be a column.
    data
        A pandas, Polars or Arrow table. A missed visit has an empty response, or no row.
    time
        The column of planned visits. One at which nobody has a response is no visit.
    strategy
        One of the four above, or a column that names each subject's. A blank there is at-random.
    control
        The control arm, as in {"arm": "placebo"}, which every strategy but at-random needs. The
        bootstrap then keeps the arms' sizes.
    delta
        What is added to the values imputed after a subject's last attended visit: a number, a
        column, or a number for each level of a column, as in {"arm": {"drug": 2}}.
    planned_end
        The column of each subject's last planned time. Nothing later is imputed.
    corr
        The imputation model's correlation between visits, as in `mmrm`: unstructured, toeplitz, ar1
        or exchangeable.
    covariance_by
        A column of the subject, such as the arm, each of whose levels gets a covariance of its own.
        Under a strategy that refers to the control, it must be `control`'s column. The visits after
        `L` then have the control's regression on the earlier ones, and its residual covariance.
    draws
        The number of completed tables, at least 2.
    seed
        The seed of the draws. Each draw is determined by this and by its own number.
    """
    draws = whole_number("draws", draws, 2)
    seed = whole_number("seed", seed, 0)
    recipe = _OnSchedule.from_locals(locals())
    structure = recipe.settings(DEFAULT_CONTROL)
    if id is None:
        raise InputError("id must name the column of subjects.")
    frame, columns = with_arrays(as_frame(data), {"id": id, "planned_end": planned_end})
    id = columns.pop("id")
    parsed = _imputation_formula(formula, frame)
    panel = Panel.for_formula(parsed, frame, id=id, time=time, columns=columns)
    schedule = Schedule.of(panel, parsed, parsed.terms.columns, planned_end=columns["planned_end"])
    schedule = schedule.planned_visits()
    attended = schedule.panel.keep(schedule.observed.ravel())
    inputs = Inputs(
        formula=parsed, data=frame, panel=attended, terms={}, columns={}, control=DEFAULT_CONTROL
    )
    model, task = recipe.prepare(inputs, structure)
    if len(np.unique(model.y)) <= 2:
        raise InputError(
            f"impute is for a continuous response, and {parsed.response_name!r} has two values. "
            "Impute the score that it was cut from, or use ipw_gee."
        )
    schedule = schedule.of_subjects(can_be_imputed(schedule, model, frame, task.settings.groups))
    table = ImputationTable(frame, schedule)
    leavers = table.after_leaving.reshape(schedule.due.shape).any(axis=1)
    strategies = subject_strategies(strategy, table)
    shifts = table.shifts(delta)
    setting = control_setting(control, table, model)
    if set(strategies) != {"at-random"}:
        require_control(strategy, setting, covariance_by)
    strategies = np.where(leavers, strategies, "at-random")
    due = schedule.due.ravel()
    schedule.panel.require_values(parsed.terms.columns, due, "The imputation model")
    uses_control = due & np.repeat(strategies != "at-random", len(schedule.times))
    groups = task.settings.groups
    group = groups.of_subjects(frame, schedule.panel)
    is_by_arm = covariance_by in setting
    sampler = Sampler(
        y=table.y.reshape(schedule.due.shape),
        to_impute=table.imputed.reshape(schedule.due.shape),
        assigned=mean_design(model, schedule, due, {}),
        control=mean_design(model, schedule, uses_control, setting),
        strategy=strategies,
        group=group,
        control_group=groups.levels.get_loc(setting[groups.column]) if is_by_arm else 0,
        strata=bootstrap_strata(schedule, list(setting), group),
        names=model.design.names,
        settings=task.settings,
    )
    values, failures = sampler.draw(draws, seed)
    if table.imputed.any():
        checks: Checks = {
            **covariance_checks(model, sampler.whole_fit, covariance_by),
            SYMMETRY: partial(skewness_check, sampler.whole_fit, parsed.response_name),
        }
        named = {f"{name}, in the imputation model": check for name, check in checks.items()}
        model = replace(model, checks=run_checks(named))
    doubts = table.delta_doubts(delta)
    if uses_control.any():
        doubts += columns_of_one_arm(model, table, setting, uses_control)
    cautions: list[Warning] = [
        *model.doubts,
        *map(InputWarning, doubts),
        *(check.warning for check in model.checks if check.failed),
    ]
    if failures:
        cautions.append(
            ConvergenceWarning(
                f"{len(failures)} of {draws + len(failures)} bootstrap samples could not be fitted, "
                "and were drawn again. If they are many, the imputations vary too little. Most often: "
                f"{Counter(failures).most_common(1)[0][0]}"
            )
        )
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    details = {
        "Imputation model": f"{parsed.text}; {task.settings}",
        "Strategy": strategy_text(strategies[leavers], control),
        **({"Delta": tilt_text(delta)} if delta else {}),
        "Draws": f"{draws}, with seed {seed}; {len(failures)} bootstrap samples failed",
    }
    return Imputations(
        _table=table,
        _model=model,
        _values=values,
        _shifts=shifts,
        _roles={"id": id, "time": time},
        _heading=details,
        failed=len(failures),
        warnings=tuple(map(str, cautions)),
    )


def _imputation_formula(text: str, frame: pd.DataFrame) -> Formula:
    """Parse the imputation model's formula, whose response must be a plain column."""
    if IMPUTED in frame:
        raise InputError(f"The completed tables get a column {IMPUTED!r}. Rename the data's own.")
    formula = parse_formula(text, frame, None)
    formula.refuse_counts()
    formula.refuse_random(
        "The imputation model has a covariance over visits in its place, so leave it out here. Give it "
        "in the formula of the analysis, with mixed."
    )
    if not formula.response.is_column:
        raise InputError(
            f"The response to impute must be a column, not {formula.response_name!r}. Impute the "
            "column and transform it in the analysis's formula, or add the transformed one to the data."
        )
    return formula
