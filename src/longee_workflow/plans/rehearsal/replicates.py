"""Drawing a cell's trials and analysing them, into a row for each effect and replicate."""

import math
import random
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from longee.analysis.columns import chosen_rows
from longee.analysis.running import AnalysisOutcome, run_analysis
from longee.analysis.targets import Target
from longee.errors import InputError, LongeeError
from longee.simulate.trials.design import TrialDesign
from longee_workflow.pipeline.streams import stream
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.document import as_keys
from longee_workflow.plans.language.functions import load_function
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.rehearsal.cells import Cell, design_name
from longee_workflow.plans.rehearsal.effects import design_of
from longee_workflow.plans.results.decisions import dunnett_p_values
from longee_workflow.plans.results.estimates import NUMBERS
from longee_workflow.plans.results.fallback import estimated_targets, first_fit
from longee_workflow.plans.results.function_target import function_target

_NOT_FINITE = "The target has no finite estimate and standard error."

Draw = Callable[[np.random.Generator], pd.DataFrame]


class Row(NamedTuple):
    """One target of one replicate, which has no numbers if it failed. `warnings` has a line for each.

    `dunnett` has the p-value of each of the target's hypotheses under that test, in the plan's order.
    """

    effect: str
    replicate: int
    estimate: float = math.nan
    std_error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    warnings: str | None = None
    failure: str | None = None
    target: str = MAIN_TARGET
    df: float = math.nan
    fallback: int | None = None
    dunnett: list[float] | None = None


class _Analysed(NamedTuple):
    """One trial's targets, the reasons of those that failed, and its p-values by Dunnett's test."""

    targets: Mapping[str, Target]
    failures: Mapping[str, str]
    dunnett: Mapping[str, float]
    warnings: Sequence[str] = ()
    fallback: int | None = None


class Replicates:
    """The replicates of one cell.

    A trial depends only on the seed, its design and its number, so all analyses see the same trials.
    """

    def __init__(self, plan: Plan, cell: Cell, folder: Path) -> None:
        self._plan = plan
        self._cell = cell
        self._analysis = cell.analysis
        self._name = design_name(cell.design)
        self._draws = {
            effect: _draw_function(design_of(cell, effect), folder) for effect in cell.effects
        }
        reference = cell.analysis.function
        self._function = _load_or_stop(reference, folder) if reference else None

    def rows(self, numbers: Sequence[int], effects: Sequence[str] = ()) -> Iterator[Row]:
        return (
            row
            for number in numbers
            for effect in effects or self._draws
            for row in self._rows(effect, number)
        )

    def trial(self, effect: str, number: int) -> tuple[pd.DataFrame, int]:
        """Draw one trial, and a seed for its analysis, since trials must not share imputations' draws."""
        rng = stream(self._plan.seed, f"plan/{self._name}/{effect}", number)
        seed = int(rng.integers(2**32))
        if self._cell.functions:
            # Code that uses the global generators is then repeatable too.
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
        return self._draws[effect](rng), seed

    def _rows(self, effect: str, number: int) -> Iterator[Row]:
        """A row for each target of one trial, which is fitted once."""
        analysis = self._analysis
        try:
            analysed = self._analyse(*self.trial(effect, number))
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            analysed = _Analysed({}, dict.fromkeys(analysis.targets, error_text(error)), {})
        texts = (as_keys(" ".join(text.split())) for text in analysed.warnings)
        lines = "\n".join(dict.fromkeys(texts)) or None
        for name in analysis.targets:
            row = Row(effect, number, target=name, fallback=analysed.fallback)
            target = analysed.targets.get(name)
            if target is None or target.std_error == 0:
                yield row._replace(failure=analysed.failures.get(name, _NOT_FINITE))
                continue
            numbers = {column: getattr(target, column) for column in (*NUMBERS, "df")}
            dunnett = [analysed.dunnett[member] for member in analysis.dunnett_names(name)]
            yield row._replace(**numbers, warnings=lines, dunnett=dunnett or None)

    def _analyse(self, table: pd.DataFrame, seed: int) -> _Analysed:
        analysis = self._analysis
        alpha = self._plan.alpha
        if self._function is not None:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                returned = self._function(chosen_rows(table, analysis.options, []))
            messages = [f"{warning.category.__name__}: {warning.message}" for warning in caught]
            targets = {MAIN_TARGET: function_target(analysis.name, returned, alpha)}
            dunnett = dunnett_p_values(analysis.dunnett, targets, analysis.targets, None)
            return _Analysed(targets, {}, dunnett, messages, 0)

        def fit(version: Analysis) -> AnalysisOutcome:
            assert version.model is not None
            options = self._plan.options(version)
            if "seed" in options:
                options["seed"] = seed
            name = version.model.name
            return run_analysis(name, version.formula, table, options, alpha=alpha, tables=False)

        outcome, _, reasons = first_fit(analysis, fit)
        targets, errors = estimated_targets(outcome, analysis.targets)
        return _Analysed(
            targets,
            {name: error_text(error) for name, error in errors.items()},
            dunnett_p_values(analysis.dunnett, targets, analysis.targets, outcome),
            [*outcome.result.warnings, *outcome.warnings],
            len(reasons),
        )


def error_text(error: BaseException) -> str:
    is_longee_error = isinstance(error, LongeeError)
    return as_keys(str(error)) if is_longee_error else f"{type(error).__name__}: {error}"


def _load_or_stop(reference: str, folder: Path) -> Callable[..., Any]:
    """Load a user's function. Failing to do so is no failure of a replicate, and so stops the run."""
    try:
        return load_function(reference, folder)
    except (Exception, SystemExit) as error:
        raise InputError(f"{reference} cannot be loaded. {error_text(error)}") from error


def _draw_function(design: dict[str, Any], folder: Path) -> Draw:
    if "function" not in design:
        return TrialDesign(**design).draw
    keys = dict(design)
    return partial(_trial_from_function, _load_or_stop(keys.pop("function"), folder), keys)


def _trial_from_function(
    function: Callable[..., Any], keys: dict[str, Any], rng: np.random.Generator
) -> pd.DataFrame:
    table = function(rng=rng, **deepcopy(keys))
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The design's function must return a pandas DataFrame, not a {type(table).__name__}."
        )
    return table
