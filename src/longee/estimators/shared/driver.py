"""The driver that takes every estimator from a formula and a table to a result, by its `Recipe`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import pandas as pd

from longee.equations.task import Solution, Task
from longee.errors import EstimationError, InputError, LongeeError
from longee.formula.parsing import parse_formula, parse_terms
from longee.formula.terms import Formula, Terms
from longee.inference.checks import Checks, run_checks
from longee.inference.covariance import InferenceOptions
from longee.inference.sandwich import DeletionError
from longee.numerics.solver import Control
from longee.options import listed
from longee.panel.hierarchy import Hierarchy, read_hierarchy
from longee.panel.panel import Panel
from longee.panel.sources import Id, as_frame, with_arrays
from longee.results.leverage import terms_determined_alone
from longee.results.model import FittedModel
from longee.results.result import Result

R = TypeVar("R", bound=Result)

_WITHOUT_RANDOM_TERMS = (
    "For a continuous response, use mixed. This model is for the population's mean, and has no random "
    "effects: leave the term out, and name the subject with id= and any site with cluster=."
)


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """Some of an estimator's arguments, as the user gave them."""

    @classmethod
    def from_locals(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick this class's fields out of an estimator's `locals()`."""
        for field in fields(cls):
            if field.type in (bool, float | None) and pd.api.types.is_list_like(
                arguments[field.name]
            ):
                raise InputError(f"{field.name} must be one value.")
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})


@dataclass(frozen=True, kw_only=True)
class CommonArguments(Arguments):
    """The arguments that every estimator has."""

    formula: str
    data: Any
    id: Id
    time: str | None
    cluster: Id | None
    offset: Any
    se: str
    reference: str
    resamples: int
    seed: int
    max_iter: int
    tol: float


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The parsed formula and data, from which a recipe starts.

    `terms` has the recipe's one-sided formulas, and `columns` the names of its columns, each by
    option and only if the user gave that option. `data` is the caller's table. `hierarchy` is there if
    the formula has random terms.
    """

    formula: Formula
    data: pd.DataFrame
    panel: Panel
    terms: Mapping[str, Terms]
    columns: Mapping[str, str]
    control: Control
    hierarchy: Hierarchy | None = None


@dataclass(frozen=True, kw_only=True)
class Recipe(Arguments, ABC, Generic[R]):
    """The arguments particular to an estimator, and the model and the task that they choose."""

    result: ClassVar[type[Any]]
    takes_cbind: ClassVar[bool] = False
    takes_random_terms: ClassVar[bool] = False

    def formulas(self) -> Mapping[str, str | None]:
        """The estimator's one-sided formulas, by option."""
        return {}

    def columns(self) -> Mapping[str, Any]:
        """The estimator's options that name a column, or give a column's values."""
        return {}

    def table(self, frame: pd.DataFrame, used: Collection[object]) -> pd.DataFrame:
        """The table on which one-sided formulas are parsed. The `used` columns must not change."""
        return frame

    def result_type(self) -> type[Any]:
        return self.result

    def joins_subjects(self) -> bool:
        """Whether the working covariance spans the subjects of a cluster."""
        return False

    def inference(self, request: CommonArguments) -> InferenceOptions:
        return InferenceOptions.checked(
            request.se, request.reference, request.resamples, request.seed
        )

    @abstractmethod
    def settings(self, control: Control) -> Any:
        """Check the arguments that need no data, and return the solver's settings."""

    @abstractmethod
    def prepare(self, inputs: Inputs, settings: Any) -> tuple[FittedModel, Task[Any, Any]]:
        """Build the model's description, and the task that fits it.

        The task's `corrections` enter the equation, each refit, the averages and the result.
        """

    @abstractmethod
    def describe(self, model: FittedModel, solution: Solution[Any, Any]) -> FittedModel:
        """The model, with what is known only after the fit: its `details` and `nuisance`."""

    def checks(self, model: FittedModel, solution: Solution[Any, Any]) -> Checks:
        """The assumptions that the data can test, by name. Only a fit that converged is checked."""
        return {}


def analyse(request: CommonArguments, recipe: Recipe[R]) -> R:
    """Check the options, build the panel, fit the recipe's task, and return the result."""
    options = recipe.inference(request)
    control = Control(request.max_iter, request.tol)
    for option, text in recipe.formulas().items():
        if pd.api.types.is_list_like(text):
            raise InputError(f"{option} must be a formula, as in '~ arm + week'.")
    settings = recipe.settings(control)
    joins_subjects = recipe.takes_random_terms or recipe.joins_subjects()
    if request.cluster is not None and options.se == "model" and not joins_subjects:
        raise InputError(
            "se='model' would ignore cluster=, since this working covariance takes subjects to be "
            "independent. Use another se, or gee with corr='nested'."
        )
    inputs = _read_inputs(request, recipe, control)
    try:
        model, task = recipe.prepare(inputs, settings)
        solution = _solve(model, task, options)
    except LongeeError as error:
        # With most rows gone, that is the likely cause of whatever went wrong.
        panel = inputs.panel
        formula = inputs.formula
        loss = panel.heavy_loss(formula.columns, formula.response_columns, pending=True)
        if loss is None or "fill=" in str(error):
            raise
        raise type(error)(f"{error} {loss}") from error
    model = recipe.describe(model, solution).corrected(task.corrections)
    checks = run_checks(recipe.checks(model, solution)) if solution.estimates.converged else ()
    model = replace(model, checks=checks, enrolled=inputs.panel)
    result: R = recipe.result_type()(_model=model, _solution=solution)
    return result._emit_warnings()


def _solve(
    model: FittedModel, task: Task[Any, Any], options: InferenceOptions
) -> Solution[Any, Any]:
    """Run the task. If too many resamples fail, the error names any terms that rest on one unit."""
    try:
        return replace(task, clusters=model.panel.clusters).run(len(model.labels.names), options)
    except DeletionError as error:
        terms = terms_determined_alone(error.estimates, model.labels)
        unit = error.estimates.unit
        cause = f"Part of {listed(terms)} rests on a single {unit}. " if terms else ""
        raise EstimationError(f"{cause}{error}") from None


def _read_inputs(request: CommonArguments, recipe: Recipe[Any], control: Control) -> Inputs:
    """Parse the formulas, and build the panel from the columns that they and the options name."""
    if request.id is None:
        raise InputError("id must name the column of subjects.")
    column_options = {
        "id": request.id,
        "cluster": request.cluster,
        "offset": request.offset,
        **recipe.columns(),
    }
    frame, columns = with_arrays(as_frame(request.data), column_options)
    id = columns.pop("id")
    cluster = columns.pop("cluster")
    formula = parse_formula(request.formula, frame, columns.pop("offset"))
    if not recipe.takes_cbind:
        formula.refuse_counts()
    if not recipe.takes_random_terms:
        formula.refuse_random(_WITHOUT_RANDOM_TERMS)
    hierarchy = read_hierarchy(formula.terms.random, frame, id) if formula.terms.random else None
    if hierarchy is not None:
        id = hierarchy.id
        cluster = hierarchy.site if cluster is None else cluster
    frame = recipe.table(frame, [*formula.columns, str(request.time), id, cluster])
    terms = {
        option: parse_terms(text, frame, f"{option}=")
        for option, text in recipe.formulas().items()
        if text is not None
    }
    columns = {option: name for option, name in columns.items() if name is not None}
    sides = [*terms.values(), *(term.effects for term in formula.terms.random)]
    panel = Panel.for_formula(
        formula, frame, id=id, time=request.time, terms=sides, columns=columns
    )
    if cluster is not None:
        panel = panel.within(frame, cluster)
    return Inputs(
        formula=formula,
        data=frame,
        panel=panel,
        terms=terms,
        columns=columns,
        control=control,
        hierarchy=hierarchy,
    )
