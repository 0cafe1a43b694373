"""The average of a model's predictions over its rows or subjects, under one setting of the covariates."""

import itertools
import math
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.choices import Averaging, Covariates
from longee.columns import with_columns
from longee.design.covariates import discrete_levels
from longee.design.matrix import Rows
from longee.errors import AssumptionWarning, InputError, InputWarning
from longee.options import choose, listed, suggestion
from longee.panel.enrolment import Population
from longee.panel.subjects import filled_where_constant
from longee.results.arguments import as_list
from longee.results.model import FittedModel
from longee.results.settings import followers, single_settings, value_at

# A function from rows, their weights and the names of the columns that the user has set, to the
# rows' predicted means and the gradient of their weighted sum.
Predict = Callable[[Rows, FloatArray, Collection[str]], tuple[FloatArray, FloatArray]]

_MOST_CELLS = 200_000


class Averager:
    """Averages of a model's predictions. Each is returned as an estimate followed by its gradient.

    If the covariates are sampled, the last `units` places hold each independent unit's effect on
    the estimate through its covariates. A covariate's levels are those in `level_source`, by
    default the fitted rows. An average of rows that all lie in an empty cell is NaN.
    """

    def __init__(
        self,
        model: FittedModel,
        predict: Predict,
        level_source: pd.DataFrame | None = None,
        averaging: str = "observed",
        covariates: str = "fixed",
    ) -> None:
        self.model = model
        self.predict = predict
        fitted_rows = model.population()
        self.level_source = fitted_rows.frame if level_source is None else level_source
        self.is_least_squares = choose("averaging", averaging, get_args(Averaging)) == "equal"
        self.is_sampled = choose("covariates", covariates, get_args(Covariates)) == "sampled"
        self.has_empty_cell = False
        self._followers: dict[tuple[str, frozenset[str]], list[str]] = {}
        self._average_over(model.sampled_population() if self.is_sampled else fitted_rows)

    def _average_over(self, population: Population) -> None:
        self.population = population
        self.frame = population.frame
        self.shares = population.shares
        self.units = 0
        if self.is_sampled:
            self.units = max(len(self.model.panel.units), int(population.unit.max()) + 1)

    def _by_unit(self, values: FloatArray) -> FloatArray:
        """Sum within independent units. The last axis of `values` runs over the rows of `frame`."""
        sums = np.zeros((self.units, *values.shape[:-1]))
        np.add.at(sums, self.population.unit, values.T)
        return sums.T

    def total(self, rows: Rows, weights: FloatArray, set_columns: Collection[str]) -> FloatArray:
        """The weighted sum of the predictions for the frame's rows."""
        means, gradient = self.predict(rows, weights, set_columns)
        total = (means @ weights)[..., None]
        blocks = [total, gradient]
        if self.units:
            blocks.append(self._by_unit(means * weights - total * self.shares))
        return np.concatenate(blocks, axis=-1)

    def _require_covariate(self, name: str) -> None:
        predictors = self.model.predictors
        if not isinstance(name, str) or name not in predictors:
            advice = suggestion(name, predictors) if predictors else "It has none."
            raise InputError(f"{name!r} is not a covariate of the model. {advice}")

    def _column_set_to(self, name: str, value: object) -> pd.Series:
        """A covariate's column, set to one value, to a value for each row, or by a function."""
        self._require_covariate(name)
        if callable(value):
            column = pd.Series(value(self.frame), self.frame.index)
        elif pd.api.types.is_list_like(value):
            column = self._column_from_values(name, value)
        elif (constant := self.model.constant(name, value, self.frame.index)) is not None:
            return constant
        else:
            column = pd.Series(value, self.frame.index)
        if column.hasnans:
            raise InputError(f"{name!r} cannot be set to a missing value.")
        return self.model.typed(name, column)

    def _column_from_values(self, name: str, row_values: Any) -> pd.Series:
        """A column in the panel's order, from values for all the caller's rows or for those used."""
        population = self.population
        labels = self.model.panel.source_index
        rows = population.rows
        if isinstance(row_values, pd.Series) and not row_values.index.equals(labels):
            if not (
                row_values.index.is_unique and labels[rows[rows >= 0]].isin(row_values.index).all()
            ):
                raise InputError(f"The Series for {name!r} has an index that is not the data's.")
            row_values = row_values.reindex(labels)
        values = (
            [] if isinstance(row_values, Mapping | set | frozenset) else as_list(name, row_values)
        )
        used = np.sort(rows[rows >= 0])
        if len(values) not in (len(labels), len(used)):
            raise InputError(
                f"{name!r} must be set to one value, or to one for each of the {len(labels)} rows "
                "of the data. For several settings, use means()."
            )
        places = used if len(values) == len(used) else None
        column = pd.Series(values, places).reindex(rows).set_axis(self.frame.index)
        if (rows < 0).any():
            # A visit without a row takes the one value that its subject, or else its time, has.
            assert population.time is not None
            column = filled_where_constant(column, [population.subject, population.time])
            if column[rows < 0].hasnans:
                raise InputError(
                    f"{name!r} changes between visits, so it needs values at missed visits too. Give "
                    "those visits rows in the data."
                )
        return column

    def mean(self, setting: Mapping[str, Any], visits: Collection[str] = ()) -> FloatArray:
        """The average mean if every row had the values in `setting`, and kept its other covariates.

        A set of values is averaged over equally. Where one of the columns in `visits` names a visit, the
        covariates that it determines follow it.
        """
        require_setting(setting)
        singles = single_settings(setting)
        means = [self._single_mean(self._with_followers(single, visits)) for single in singles]
        return means[0] if len(means) == 1 else np.mean(means, axis=0)

    def _with_followers(self, setting: dict[str, Any], visits: Collection[str]) -> dict[str, Any]:
        for visit in visits:
            self._require_covariate(visit)
            value = setting[visit]
            if callable(value) or pd.api.types.is_list_like(value):
                continue
            key = visit, frozenset(setting)
            if key not in self._followers:
                self._followers[key] = followers(self.model, visit, setting)
            for name in self._followers[key]:
                following = value_at(self.model, name, visit, value)
                if following is None:
                    warn_of_follower(name, visit)
                else:
                    setting = setting | {name: following}
        return setting

    def _single_mean(self, setting: Mapping[str, Any]) -> FloatArray:
        if self.is_least_squares:
            return self._least_squares_mean(setting)
        values = {name: self._column_set_to(name, value) for name, value in setting.items()}
        rows = self._design_rows(with_columns(self.frame, values), values, setting)
        with np.errstate(all="ignore"):
            return self.total(rows, self.shares, values)

    def _design_rows(
        self, frame: pd.DataFrame, changed: Collection[str], setting: Mapping[str, Any]
    ) -> Rows:
        with np.errstate(all="ignore"):
            rows = self.model.design.rows(frame, changed)
        if not (np.isfinite(rows.x).all() and np.isfinite(rows.offset).all()):
            raise InputError(f"The formula has no finite value at {dict(setting)!r}.")
        dropped = self.model.design.unsupported(frame)
        is_empty = bool(dropped) and bool(self.model.has_no_estimate(frame).all())
        warn_of_empty_cells(dropped, is_estimated=not is_empty)
        if is_empty:
            self.has_empty_cell = True
            return Rows(np.full_like(rows.x, np.nan), rows.offset)
        return rows

    def _least_squares_mean(self, setting: Mapping[str, Any]) -> FloatArray:
        """The least-squares mean: factors' levels count equally, and numbers are at their means.

        As in emmeans, a number with two values is a factor, and a missed visit counts in no mean of
        fixed covariates.
        """
        model = self.model
        weights = self.shares
        if not self.is_sampled:
            seen = model.observed[self.frame.index]
            weights = seen / seen.sum()
        levels = {name: [value] for name, value in setting.items()}
        centres = {}
        for name in (name for name in model.predictors if name not in setting):
            discrete = discrete_levels(model.design, self.level_source, name)
            values = discrete or np.unique(self.level_source[name])
            if isinstance(values, list) or len(values) <= 2:
                levels[name] = list(values)
            else:
                centres[name] = float(self.frame[name].to_numpy(float) @ weights)
        if math.prod(map(len, levels.values())) > _MOST_CELLS:
            raise InputError("The factors have too many combinations for averaging='equal'.")
        grid = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
        grid = with_columns(grid, {name: model.typed(name, grid[name]) for name in levels})

        def mean_at(numbers: Mapping[str, float]) -> FloatArray:
            frame = with_columns(
                grid, {name: pd.Series(x, grid.index) for name, x in numbers.items()}
            )
            x, offset = self._design_rows(frame, model.predictors, setting)
            row = Rows(x.mean(axis=1, keepdims=True), float(np.mean(offset)))
            with np.errstate(all="ignore"):
                return np.concatenate(self.predict(row, np.ones(1), model.predictors), axis=-1)

        mean = mean_at(centres)
        if not self.units:
            return mean
        row_effects = np.zeros((*mean.shape[:-1], len(weights)))
        for name, centre in centres.items():
            column = self.frame[name].to_numpy(float)
            step = 1e-5 * column.std()
            up, down = (mean_at(centres | {name: centre + s})[..., :1] for s in (step, -step))
            row_effects += (up - down) / (2 * step) * (column - centre) * weights
        return np.concatenate([mean, self._by_unit(row_effects)], axis=-1)


def require_setting(setting: Any) -> dict[str, Any]:
    if not isinstance(setting, Mapping | pd.Series):
        raise InputError(
            f"A setting maps covariates to values, as in {{'arm': 'drug'}}, not {setting!r}. "
            "An empty one, {}, leaves the rows as they are."
        )
    return dict(setting.items())


def warn_of_follower(name: str, visit: str) -> None:
    message = (
        f"{visit!r} determines {name!r}, but here {name!r} keeps its values in the fitted rows. To have it "
        "follow, set it too."
    )
    warnings.warn(InputWarning(message), stacklevel=6)


def warn_of_undefined(values: FloatArray) -> None:
    if not np.isfinite(values).all():
        message = "The model has no finite value at some of these covariates."
        warnings.warn(AssumptionWarning(message), stacklevel=4)


def warn_of_empty_cells(names: Sequence[str], *, is_estimated: bool) -> None:
    """Warn if a prediction needs the named coefficients, which were dropped for lack of data."""
    if not names:
        return
    if is_estimated:
        message = (
            "This takes in a combination that no fitted row has. There it takes the "
            f"dropped {listed(names)} to be 0."
        )
    else:
        message = (
            "This asks about a combination that no fitted row has, so it has no estimate. It would "
            f"need the dropped {listed(names)}."
        )
    warnings.warn(AssumptionWarning(message), stacklevel=4)
