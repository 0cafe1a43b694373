"""The public function `impute`, and the steps that prepare its draws."""

import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, IntArray
from longee.choices import MmrmCorrelation, Strategy
from longee.columns import with_columns
from longee.errors import ConvergenceWarning, EstimationError, InputError, InputWarning
from longee.estimators.imputation.draws import STRATEGIES, Means, Sampler
from longee.estimators.imputation.imputations import Imputations
from longee.estimators.imputation.table import IMPUTED, ImputationTable
from longee.estimators.ipw.tilt import Tilt, tilt_text
from longee.estimators.mmrm.recipe import MmrmRecipe
from longee.estimators.shared.driver import Inputs
from longee.estimators.shared.parameters import with_shared_parameters
from longee.formula.terms import Formula, parse_formula
from longee.numerics.solver import DEFAULT_CONTROL
from longee.options import choose, listed, suggestion, whole_number
from longee.panel.panel import Panel
from longee.panel.schedule import Schedule
from longee.panel.sources import Id, as_frame, with_arrays
from longee.results.model import FittedModel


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

    It assumes normal responses with one covariance for all arms. The data cannot tell which strategy
    is right. A subject who attended their last planned visit is imputed at random under every one.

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
    draws
        The number of completed tables, at least 2.
    seed
        The seed of the draws. Each draw is determined by this and by its own number.
    """
    draws = whole_number("draws", draws, 2)
    seed = whole_number("seed", seed, 0)
    recipe = MmrmRecipe.from_locals(locals())
    structure = recipe.settings(DEFAULT_CONTROL)
    if id is None:
        raise InputError("id must name the column of subjects.")
    frame, columns = with_arrays(as_frame(data), {"id": id, "planned_end": planned_end})
    id = columns.pop("id")
    parsed = _imputation_formula(formula, frame)
    panel = Panel.for_formula(parsed, frame, id=id, time=time, columns=columns)
    schedule = Schedule.of(panel, parsed, parsed.terms.columns, planned_end=columns["planned_end"])
    schedule = schedule.without_blank_visits().entered()
    attended = schedule.panel.keep(schedule.observed.ravel())
    inputs = Inputs(formula=parsed, panel=attended, terms={}, columns={}, control=DEFAULT_CONTROL)
    model, task = recipe.prepare(inputs, structure)
    if len(np.unique(model.y)) <= 2:
        raise InputError(
            f"impute is for a continuous response, and {parsed.response_name!r} has two values. "
            "Impute the score that it was cut from, or use ipw_gee."
        )
    table = ImputationTable(frame, schedule)
    strategies = _strategies(strategy, table)
    shifts = table.shifts(delta)
    setting = _control_setting(control, table, model)
    if not setting and set(strategies) != {"at-random"}:
        raise InputError(
            f"strategy={strategy!r} needs the control arm, as in control={{'arm': 'placebo'}}."
        )
    leavers = table.after_leaving.reshape(schedule.due.shape).any(axis=1)
    strategies = np.where(leavers, strategies, "at-random")
    due = schedule.due.ravel()
    schedule.panel.require_values(parsed.terms.columns, due, "The imputation model")
    uses_control = due & np.repeat(strategies != "at-random", len(schedule.times))
    values, failures = Sampler(
        y=table.y.reshape(schedule.due.shape),
        to_impute=table.imputed.reshape(schedule.due.shape),
        assigned=_mean_design(model, schedule, due, {}),
        control=_mean_design(model, schedule, uses_control, setting),
        strategy=strategies,
        arms=_arms(schedule, list(setting)),
        names=model.design.names,
        settings=task.settings,
    ).draw(draws, seed)
    cautions: list[Warning] = [*model.doubts]
    if delta and not shifts.any():
        cautions.append(
            InputWarning("delta changes no value: it applies only after a subject left.")
        )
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
        "Imputation model": f"{parsed.text}; {task.settings.structure}",
        "Strategy": _strategy_text(strategies[leavers], control),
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
    if not formula.response.is_column:
        raise InputError(
            f"The response to impute must be a column, not {formula.response_name!r}. Impute the "
            "column and transform it in the analysis's formula, or add the transformed one to the data."
        )
    return formula


def _strategies(strategy: str, table: ImputationTable) -> np.ndarray:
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


def _control_setting(control: object, table: ImputationTable, model: FittedModel) -> dict[str, Any]:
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


def _arms(schedule: Schedule, columns: list[str]) -> list[IntArray]:
    """The subjects of each arm, where the arms are the combinations of `columns`."""
    subjects = np.arange(len(schedule.observed))
    if not columns:
        return [subjects]
    first = schedule.panel.frame.take(subjects * len(schedule.times) + schedule.observed.argmax(1))
    arm = first.groupby(columns, observed=True, sort=False).ngroup().to_numpy()
    return [subjects[arm == number] for number in range(arm.max() + 1)]


def _mean_design(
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


def _strategy_text(leaver_strategies: np.ndarray, control: Mapping[str, Any] | None) -> str:
    """The summary's line on how many of the subjects who left have each strategy."""
    counts = Counter(leaver_strategies.tolist())
    text = ", ".join(f"{name} for {counts[name]}" for name in STRATEGIES if name in counts)
    text = f"{text} who left" if text else "at-random, since nobody left"
    if control and set(counts) - {"at-random"}:
        text += "; the control is " + ", ".join(
            f"{name} {level}" for name, level in control.items()
        )
    return text
