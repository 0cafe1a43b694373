"""Averages of predicted means over the fitted rows: adjusted means, contrasts and marginal effects."""

import itertools
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.columns import with_columns
from longee.design.covariates import Level, discrete_levels, levels_or_slope
from longee.design.matrix import Rows
from longee.equations.links import LINKS, Link
from longee.errors import AssumptionWarning, InputError
from longee.options import choose, listed, suggestion
from longee.results.arguments import several
from longee.results.model import Model

ContrastScale = Literal["difference", "ratio", "odds-ratio"]
By = str | Sequence[str] | Mapping[str, Any]

# The weighted sum of the rows' predicted means, followed by its gradient. The last argument names
# the columns whose values the user has set.
Total = Callable[[Rows, FloatArray, Collection[str]], FloatArray]

_SCALE_LINKS = {"difference": "identity", "ratio": "log", "odds-ratio": "logit"}
_MOST_VALUES = 50
_MOST_MEANS = 1000


class Averages:
    """Each value that this gives is an estimate followed by its gradient.

    A covariate's levels are those in `among`, by default the fitted rows.
    """

    def __init__(self, model: Model, total: Total, among: pd.DataFrame | None = None) -> None:
        self.model, self.total = model, total
        self.frame, self.shares = model.population()
        self.among = self.frame if among is None else among

    def _require_covariate(self, name: str) -> None:
        predictors = self.model.predictors
        if not isinstance(name, str) or name not in predictors:
            advice = suggestion(name, predictors) if predictors else "It has none."
            raise InputError(f"{name!r} is not a covariate of the model. {advice}")

    def _set(self, name: str, value: Any) -> pd.Series:
        self._require_covariate(name)
        if callable(value):
            column = pd.Series(value(self.frame), self.frame.index)
        elif pd.api.types.is_list_like(value):
            column = self._by_row(name, value)
        else:
            column = pd.Series(value, self.frame.index)
        if column.hasnans:
            raise InputError(f"{name!r} cannot be set to a missing value.")
        return self.model.typed(name, column)

    def _by_row(self, name: str, given: Any) -> pd.Series:
        """Values for the caller's rows, or for those that were used, in the panel's order."""
        panel = self.model.panel
        labels, rows = panel.source_index, panel.rows[self.frame.index]
        if isinstance(given, pd.Series) and not given.index.equals(labels):
            if not (given.index.is_unique and labels[rows[rows >= 0]].isin(given.index).all()):
                raise InputError(f"The Series for {name!r} has an index that is not the data's.")
            given = given.reindex(labels)
        values = [] if isinstance(given, Mapping | set | frozenset) else several(name, given)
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
            for groups in (panel.layout.subject, panel.time):
                grouped = column.groupby(groups[self.frame.index])
                if grouped.nunique().max() <= 1:
                    return column.fillna(grouped.transform("first"))
            raise InputError(
                f"{name!r} changes between visits, so it needs values at missed visits too. Give "
                "those visits rows in the data."
            )
        return column

    def mean(self, setting: Mapping[str, Any]) -> FloatArray:
        """The average mean if every row had these values, and kept its others."""
        if not isinstance(setting, Mapping | pd.Series):
            raise InputError(
                f"A setting maps covariates to values, as in {{'arm': 'drug'}}, not {setting!r}. "
                "An empty one, {}, leaves the rows as they are."
            )
        design, values = self.model.design, {n: self._set(n, v) for n, v in setting.items()}
        frame = with_columns(self.frame, values)
        with np.errstate(all="ignore"):
            rows = design.rows(frame, values)
        if not (np.isfinite(rows.x).all() and np.isfinite(rows.offset).all()):
            raise InputError(f"The formula has no finite value at {dict(setting)!r}.")
        warn_of_empty_cells(design.unsupported(frame))
        with np.errstate(all="ignore"):
            return self.total(rows, self.shares, values)

    def _label(self, name: str, level: Level) -> Any:
        low = self.model.panel.shown(name, level.value)
        return (
            low if level.upper is None else f"[{low}, {self.model.panel.shown(name, level.upper)}]"
        )

    def effects(self, name: str) -> Iterator[tuple[str, FloatArray]]:
        """A covariate's average slope, or else the change to each level from the reference."""
        self._require_covariate(name)
        levels = levels_or_slope(self.model.design, self.among, name)
        if isinstance(levels, Rows):
            own = levels if self.among is self.frame else self.model.design.slope(self.frame, name)
            yield name, self._along(own) if own else 0 * self.mean({})
            return
        reference, *others = (self.mean({name: level.value}) for level in levels)
        for level, mean in zip(levels[1:], others, strict=True):
            label = f"{name}: {self._label(name, level)} - {self._label(name, levels[0])}"
            yield label, mean - reference

    def _along(self, slope: Rows) -> FloatArray:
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

    def contrast(self, settings: Sequence[Mapping[str, Any]], scale: str) -> FloatArray:
        """The first setting's average mean less the second's, on the scale's link."""
        link = LINKS[_SCALE_LINKS[choose("scale", scale, get_args(ContrastScale))]]
        means = [self.mean(setting) for setting in settings]
        first, second = (on_link(mean, link) for mean in means)
        for mean, side in zip(means, (first, second), strict=True):
            undefined = mean[..., 0][np.isfinite(mean[..., 0]) & ~np.isfinite(side[..., 0])]
            if undefined.size:
                raise InputError(
                    f"scale={scale!r} is undefined for an average mean of {undefined[0]:.4g}."
                )
        return first - second

    def _values(self, name: str, given: Any) -> list[Any]:
        self._require_covariate(name)
        if given is not None:
            return several(f"by[{name!r}]", given)
        levels = discrete_levels(self.model.design, self.among, name)
        values = levels or np.unique(self.among[name]).tolist()
        if levels is None and len(values) > _MOST_VALUES:
            raise InputError(
                f"{name!r} has {len(values)} different values. Choose some, as in "
                f"by={{{name!r}: [{values[0]:g}, {values[-1]:g}]}}."
            )
        if name in self.model.panel.origins:
            return [pd.Timestamp(self.model.panel.shown(name, value)) for value in values]
        return values

    def means(self, by: By) -> tuple[pd.Index, FloatArray]:
        """The average mean at each combination of the covariates' values."""
        names = several("by", by, may_be_empty=True)
        wanted = by if isinstance(by, Mapping) else {}
        values = {name: self._values(name, wanted.get(name) if wanted else None) for name in names}
        count = int(np.prod([len(one) for one in values.values()]))
        if not (values and 0 < count <= _MOST_MEANS):
            raise InputError(
                f"by must give from 1 to {_MOST_MEANS} means, as in by=['arm', 'week']."
            )
        cells = list(itertools.product(*values.values()))
        means = np.array([self.mean(dict(zip(values, cell, strict=True))) for cell in cells])
        index = pd.MultiIndex.from_tuples(cells, names=list(values))
        return index if len(values) > 1 else index.get_level_values(0), means


def on_link(values: FloatArray, link: Link) -> FloatArray:
    """Means with their gradients, on the last axis, carried to the link's scale."""
    with np.errstate(all="ignore"):
        eta = link(values[..., :1])
        return np.concatenate([eta, values[..., 1:] / link.invert(eta)[1]], axis=-1)


def warn_of_undefined(values: FloatArray) -> None:
    if not np.isfinite(values).all():
        message = "The model has no finite value at some of these covariates."
        warnings.warn(AssumptionWarning(message), stacklevel=4)


def warn_of_empty_cells(names: Sequence[str]) -> None:
    if names:
        message = (
            "This asks about a combination that no fitted row has. It takes the dropped "
            f"{listed(names)} to be 0."
        )
        warnings.warn(AssumptionWarning(message), stacklevel=4)
