"""Averages of predicted means over the fitted rows: adjusted means, contrasts and marginal effects."""

import itertools
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.choices import Averaging, Covariates
from longee.columns import with_columns
from longee.design.covariates import Level, discrete_levels, levels_or_slope
from longee.design.matrix import Rows
from longee.equations.links import LINKS, Link
from longee.errors import AssumptionWarning, InputError
from longee.options import choose, listed, suggestion
from longee.panel.enrolment import Population
from longee.panel.subjects import filled_where_constant
from longee.panel.visit_order import in_order_of_time
from longee.results.arguments import as_list
from longee.results.model import FittedModel

By = str | Sequence[str] | Mapping[str, Any]

# A function from rows, their weights and the names of the columns that the user has set, to the
# rows' predicted means and the gradient of their weighted sum.
Predict = Callable[[Rows, FloatArray, Collection[str]], tuple[FloatArray, FloatArray]]

_SCALE_LINKS = {"difference": "identity", "ratio": "log", "odds-ratio": "logit"}
_MOST_VALUES = 50
_MOST_MEANS = 1000
_MOST_CELLS = 200_000


class Averages:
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

    def mean(self, setting: Mapping[str, Any]) -> FloatArray:
        """The average mean if every row had the values in `setting`, and kept its other covariates."""
        if not isinstance(setting, Mapping | pd.Series):
            raise InputError(
                f"A setting maps covariates to values, as in {{'arm': 'drug'}}, not {setting!r}. "
                "An empty one, {}, leaves the rows as they are."
            )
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

    def _label(self, name: str, level: Level) -> object:
        low = self.model.panel.shown(name, level.value)
        return (
            low if level.upper is None else f"[{low}, {self.model.panel.shown(name, level.upper)}]"
        )

    def effects(self, names: Sequence[str]) -> tuple[list[str], FloatArray]:
        """The labels and the values of the named covariates' average marginal effects."""
        rows = dict(effect for name in names for effect in self._effects(name))
        return list(rows), np.array(list(rows.values()) or np.zeros((0, 2 + self.units)))

    def _effects(self, name: str) -> Iterator[tuple[str, FloatArray]]:
        """A covariate's average slope, or else the change to each level from the reference."""
        self._require_covariate(name)
        levels = levels_or_slope(self.model.design, self.level_source, name)
        if isinstance(levels, Rows):
            is_same_rows = self.level_source is self.frame
            slope = levels if is_same_rows else self.model.design.slope(self.frame, name)
            yield name, self._average_slope(slope) if slope else 0 * self.mean({})
            return
        if name in self.model.design.levels:
            later = in_order_of_time(self.model.panel, name, [level.value for level in levels[1:]])
            levels = [levels[0], *map(Level, later)]
        reference, *means = (self.mean({name: level.value}) for level in levels)
        for level, mean in zip(levels[1:], means, strict=True):
            label = f"{name}: {self._label(name, level)} - {self._label(name, levels[0])}"
            yield label, mean - reference

    def _average_slope(self, slope: Rows) -> FloatArray:
        """The derivative of the average mean as each row's design moves at this slope."""
        x, offset = self.model.design.rows(self.frame, ())
        # A step follows a column's spread, since its distance from zero says nothing of curvature.
        sizes = np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.abs(x[:, 0]))[:, None]
        speed = np.abs(slope.x / np.where(sizes > 0, sizes, 1)).max(axis=0) + np.abs(slope.offset)
        step = 1e-5 / np.where(speed > 0, speed, 1)
        up, down = (
            self.total(
                Rows(x + s * slope.x, offset + s * slope.offset), self.shares / (2 * step), ()
            )
            for s in (step, -step)
        )
        return up - down

    def _on_scale(self, setting: Mapping[str, Any], scale: str) -> FloatArray:
        """The average mean under a setting: as it is, or as its log or its logit, to suit `scale`."""
        mean = self.mean(setting)
        transformed = on_link(mean, LINKS[_SCALE_LINKS[scale]])
        undefined = mean[..., 0][np.isfinite(mean[..., 0]) & ~np.isfinite(transformed[..., 0])]
        if undefined.size:
            raise InputError(
                f"scale={scale!r} is undefined for an average mean of {undefined[0]:.4g}."
            )
        return transformed

    def contrast(self, settings: Sequence[Mapping[str, Any]], scale: str) -> FloatArray:
        """The first setting's average mean less the second's, on the scale's link."""
        by_row = (
            pd.api.types.is_list_like(value)
            for setting in settings
            if isinstance(setting, Mapping | pd.Series)
            for _, value in setting.items()
        )
        if self.is_sampled and any(by_row):
            self._average_over(self.model.sampled_population(of_fitted_rows=True))
        first, second = (self._on_scale(setting, scale) for setting in settings)
        return first - second

    def _covariate_values(self, name: str, requested: object) -> list[Any]:
        """The values of a covariate at which to give means: those requested, or else all it has."""
        self._require_covariate(name)
        if requested is not None:
            return as_list(f"by[{name!r}]", requested)
        levels = discrete_levels(self.model.design, self.level_source, name)
        values = levels or np.unique(self.level_source[name]).tolist()
        if levels is None and len(values) > _MOST_VALUES:
            raise InputError(
                f"{name!r} has {len(values)} different values. Choose some, as in "
                f"by={{{name!r}: [{values[0]:g}, {values[-1]:g}]}}."
            )
        if name in self.model.panel.origins:
            return [pd.Timestamp(self.model.panel.shown(name, value)) for value in values]
        return in_order_of_time(self.model.panel, name, values)

    def _values_by_covariate(self, by: By) -> dict[str, list[Any]]:
        requested = by if isinstance(by, Mapping) else {}
        names = as_list("by", by, may_be_empty=True)
        return {
            name: self._covariate_values(name, requested.get(name) if requested else None)
            for name in names
        }

    def means(self, by: By) -> tuple[pd.Index, FloatArray]:
        """The average mean at each combination of the covariates' values."""
        index, settings = _combinations(self._values_by_covariate(by))
        return index, np.array([self.mean(setting) for setting in settings])

    def levels_to_compare(self, variable: By) -> tuple[str, list[Any]]:
        """The name of the covariate in `variable`, and its values with the reference first."""
        values_by_name = self._values_by_covariate(variable)
        if len(values_by_name) != 1:
            raise InputError("differences takes one covariate, as in differences('arm', 'week').")
        ((name, levels),) = values_by_name.items()
        design = self.model.design
        is_chosen = isinstance(variable, Mapping) and variable[name] is not None
        if not is_chosen and discrete_levels(design, self.level_source, name) is not None:
            ordered: Any = levels_or_slope(design, self.level_source, name)
            reference = ordered[0].value
            if name in self.model.panel.origins:
                reference = pd.Timestamp(self.model.panel.shown(name, reference))
            levels = sorted(levels, key=lambda level: level != reference)
        if len(levels) < 2:
            raise InputError(f"{name!r} needs two values to compare, and has {listed(levels)}.")
        return name, levels

    def differences(
        self, name: str, levels: list[Any], by: By, scale: str
    ) -> tuple[pd.Index, FloatArray]:
        """Each later level less the first, at each combination of `by`, on the scale's link."""
        within = self._values_by_covariate(by)
        if name in within:
            raise InputError(f"{name!r} is what is compared, so it cannot also be in by.")
        index, settings = _combinations({name: levels} | within)
        all_means = np.array([self._on_scale(setting, scale) for setting in settings])
        reference, *later_levels = np.split(all_means, len(levels))
        index = index[len(reference) :]
        if isinstance(index, pd.MultiIndex):
            index = index.remove_unused_levels()
        return index, np.concatenate([means - reference for means in later_levels])


def _combinations(values: Mapping[str, list[Any]]) -> tuple[pd.Index, list[dict[str, Any]]]:
    """Every combination of the covariates' values, as an index and as a list of settings."""
    if not (values and 0 < math.prod(map(len, values.values())) <= _MOST_MEANS):
        raise InputError(f"by must give from 1 to {_MOST_MEANS} means, as in by=['arm', 'week'].")
    cells = list(itertools.product(*values.values()))
    index = pd.MultiIndex.from_tuples(cells, names=list(values))
    settings = [dict(zip(values, cell, strict=True)) for cell in cells]
    return index if len(values) > 1 else index.get_level_values(0), settings


def on_link(values: FloatArray, link: Link) -> FloatArray:
    """Transform means and their gradients, which are on the last axis, to the link's scale."""
    with np.errstate(all="ignore"):
        eta = link(values[..., :1])
        return np.concatenate([eta, values[..., 1:] / link.invert(eta)[1]], axis=-1)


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
