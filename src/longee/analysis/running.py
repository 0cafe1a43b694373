"""One analysis of one table: the fit, the further tables and the target."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial, update_wrapper
from typing import TYPE_CHECKING, Any

import pandas as pd

from longee.analysis import kinds
from longee.analysis.columns import chosen_rows, formula_columns, with_column_lists
from longee.analysis.definitions import OPTIONS
from longee.analysis.imputations import imputed_sets, pooled_fit
from longee.analysis.models import IMPUTING, model_named, parse_options
from longee.analysis.table_makers import ResultTable
from longee.analysis.tables import asked_for
from longee.analysis.targets import (
    TARGET_KEYS,
    FitOrPool,
    Target,
    implied_targets,
    joint_target,
    target_of,
)
from longee.errors import LongeeError, LongeeWarning
from longee.estimators.imputation.api import impute
from longee.estimators.imputation.imputations import Imputations, reworded
from longee.formula.parsing import without_random_terms
from longee.inference.resampling import on_progress
from longee.io.values.labels import level_spelt
from longee.options import number_between
from longee.results.view import ResultView

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True)
class AnalysisOutcome:
    """An analysis's result, which is a single or a pooled fit, with its further tables.

    `notes` and `warnings` are in addition to the result's.
    """

    result: FitOrPool
    options: Mapping[str, Any]
    alpha: float
    notes: list[str]
    tables: dict[str, ResultTable] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def target(self, keys: Mapping[str, Any] | None = None) -> Target:
        """The analysis's own target, or the one that these options name in its place."""
        options = self.options
        if keys is not None and "joint" in keys:
            with self.keeping_warnings():
                return joint_target(self.result, keys)
        if keys is not None:
            options = {name: options[name] for name in options.keys() - TARGET_KEYS} | dict(keys)
        with self.keeping_warnings():
            return target_of(self.result, options, self.alpha)

    def add_tables(self, model: str) -> None:
        """Make the further tables that the options ask of this model, if the fit converged."""
        asked = asked_for(model_named(model).tables, self.options)
        if self.result.converged:
            with self.keeping_warnings():
                self.tables = {
                    kind.name: kind.make(self.result, self.options, self.alpha) for kind in asked
                }
        elif asked:
            self.notes.append("The further tables are left out, since the fit did not converge.")

    def figures(self) -> dict[str, Callable[[], "Figure"]]:
        """The result's plots by caption.

        The sensitivity plot is of the analysis's target. It is left out if a further table draws
        it.
        """
        figures = ResultView(self.result).figures()
        plot = getattr(self.result, "plot_sensitivity", None)
        if self.tables.keys() & {"sensitivity", "tipping_point"}:
            return {caption: draw for caption, draw in figures.items() if draw != plot}
        if (
            plot
            and self.result.converged
            and (targets := implied_targets(self.result, self.options))
        ):
            plot_target = update_wrapper(partial(plot, term=targets[0]), plot)
            return {
                caption: plot_target if draw == plot else draw for caption, draw in figures.items()
            }
        return dict(figures)

    @contextmanager
    def keeping_warnings(self) -> Iterator[None]:
        """Add any warning that the block gives to `warnings`."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LongeeWarning)
            yield
        self.warnings = list(
            dict.fromkeys([*self.warnings, *(str(warning.message) for warning in caught)])
        )


def run_analysis(
    model: str,
    formula: str,
    table: pd.DataFrame,
    options: Mapping[str, Any],
    *,
    alpha: float = 0.05,
    tables: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> AnalysisOutcome:
    """Fit the model, and make the tables that the options ask for unless `tables` is false.

    The formulas cannot run Python. Of the options for reading a file, `where` and `levels` apply to
    the table, and the rest are ignored. `progress` is called with the number of refits that have
    finished, and their total.
    """
    declaration = model_named(model)
    notes = list[str]()
    number_between("alpha", alpha, 0, 1, ends=False)
    values = with_column_lists(parse_options(model, options), map(str, table.columns))
    formula_columns(formula, values)
    table = chosen_rows(table, values, notes)
    arguments = {keyword: _argument(keyword, value, table) for keyword, value in values.items()}
    keywords = {
        keyword: arguments[keyword] for keyword in declaration.keywords if keyword in values
    }
    estimator = declaration.function
    with _reporting_progress(progress):
        # The result keeps its own warnings.
        with warnings.catch_warnings(action="ignore", category=LongeeWarning):
            if "impute" in values:
                keywords.pop("planned_end", None)
                result: FitOrPool = _imputations(formula, table, arguments).fit(
                    estimator, formula, **keywords
                )
            elif "imputation" in values:
                sets = imputed_sets(table, values["imputation"], notes)
                result = pooled_fit(sets, partial(estimator, formula, **keywords))
            else:
                result = estimator(formula, table, **keywords)
        outcome = AnalysisOutcome(result=result, options=values, alpha=alpha, notes=notes)
        if tables:
            outcome.add_tables(model)
    return outcome


@contextmanager
def _reporting_progress(progress: Callable[[int, int], None] | None) -> Iterator[None]:
    token = on_progress.set(progress or on_progress.get())
    try:
        yield
    finally:
        on_progress.reset(token)


def _imputations(formula: str, table: pd.DataFrame, arguments: Mapping[str, Any]) -> Imputations:
    """Impute the missed responses. An error names the analysis's options, not `impute`'s keywords."""
    names = IMPUTING | {keyword: keyword for keyword in ("id", "time", "seed")}
    keywords = {names[keyword]: value for keyword, value in arguments.items() if keyword in names}
    if "covariance_by" in arguments:
        keywords.setdefault("covariance_by", arguments["covariance_by"])
    try:
        imputations = impute(data=table, **{"formula": without_random_terms(formula), **keywords})
    except LongeeError as error:
        message = _with_option_names(str(error))
        if "formula" not in keywords and "must be a column" in message:
            message += " Give the imputation's formula as impute_model=."
        raise type(error)(message) from error
    return reworded(imputations, _with_option_names)


def _with_option_names(message: str) -> str:
    """A message of `impute`, with the analysis's options in place of its keywords."""
    options = {keyword: option for option, keyword in IMPUTING.items()}
    return re.sub(r"\w+(?==)", lambda word: options.get(word[0], word[0]), message)


def _argument(keyword: str, value: Any, table: pd.DataFrame) -> Any:
    """A value as the estimator takes it: one column alone, and levels as the table holds them."""
    kind = OPTIONS[keyword].kind
    if kind is kinds.COLUMNS and len(value) == 1:
        return value[0]

    def level(name: str, text: str) -> object:
        return level_spelt(text, list(table[name].dropna().unique()) if name in table else [])

    if kind is kinds.SETTING:
        return {name: level(name, text) for name, text in value.items()}
    if kind is kinds.NUMBER_BY_LEVEL and isinstance(value, dict):
        return {
            name: {level(name, text): number for text, number in by_level.items()}
            for name, by_level in value.items()
        }
    return value
