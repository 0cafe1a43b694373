"""Adjusted means, contrasts and marginal effects, from averages of predictions."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.design.covariates import Level, discrete_levels, levels_or_slope
from longee.design.matrix import Rows
from longee.equations.links import LINKS, Link
from longee.errors import InputError
from longee.options import listed
from longee.panel.visit_order import in_order_of_time
from longee.privacy import level_text, private
from longee.results.arguments import as_list
from longee.results.averager import Averager, require_setting, warn_of_follower
from longee.results.settings import followers, log_base

By = str | Sequence[str] | Mapping[str, Any]

_SCALE_LINKS = {"difference": "identity", "ratio": "log", "odds-ratio": "logit"}
_MOST_VALUES = 50
_MOST_MEANS = 1000


class Averages(Averager):
    """The estimates that compare or tabulate averages, each laid out as `Averager` gives an average."""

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
            pair = (level_text(self._label(name, side), [name]) for side in (level, levels[0]))
            yield f"{name}: {' - '.join(pair)}", mean - reference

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

    def _on_scale(
        self, setting: Mapping[str, Any], visits: Collection[str], scale: str
    ) -> FloatArray:
        """The average mean under a setting: as it is, or as its log or its logit, to suit `scale`.

        The mean of a response that is a logarithm is already the log of a geometric mean.
        """
        mean = self.mean(setting, visits)
        base = log_base(self.model) if scale == "ratio" else None
        if base is not None:
            return mean * math.log(base)
        transformed = on_link(mean, LINKS[_SCALE_LINKS[scale]])
        undefined = mean[..., 0][np.isfinite(mean[..., 0]) & ~np.isfinite(transformed[..., 0])]
        if undefined.size:
            raise InputError(
                f"scale={scale!r} is undefined for an average mean of {undefined[0]:.4g}."
            )
        return transformed

    def contrast(self, settings: Sequence[Mapping[str, Any]], scale: str) -> FloatArray:
        """The first setting's average mean less the second's, on the scale's link."""
        first, second = map(require_setting, settings)
        if self.is_sampled and any(map(_is_by_row, [*first.values(), *second.values()])):
            self._average_over(self.model.sampled_population(of_fitted_rows=True))
        on_both = [
            name
            for name, value in first.items()
            if name in second and not (_is_by_row(value) or _is_by_row(second[name]))
        ]
        shared = [name for name in on_both if first[name] == second[name]]
        contrast = self._on_scale(first, shared, scale) - self._on_scale(second, shared, scale)
        for name in on_both:
            if name not in shared:
                for follower in followers(self.model, name, first):
                    warn_of_follower(follower, name)
        return contrast

    def _covariate_values(self, name: str, requested: object) -> list[Any]:
        """The values of a covariate at which to give means: those requested, or else all it has."""
        self._require_covariate(name)
        if requested is not None:
            return as_list(f"by[{name!r}]", requested)
        levels = discrete_levels(self.model.design, self.level_source, name)
        values = levels or np.unique(self.level_source[name]).tolist()
        if levels is None and len(values) > _MOST_VALUES:
            extremes = private(f"{values[0]:g}, {values[-1]:g}")
            raise InputError(
                f"{name!r} has {len(values)} different values. Choose some, as in "
                f"by={{{name!r}: [{extremes}]}}."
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
        return index, np.array([self.mean(setting, setting) for setting in settings])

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
            raise InputError(
                f"{name!r} needs two values to compare, and has {private(listed(levels))}."
            )
        return name, levels

    def differences(
        self, name: str, levels: list[Any], by: By, scale: str
    ) -> tuple[pd.Index, FloatArray]:
        """Each later level less the first, at each combination of `by`, on the scale's link."""
        within = self._values_by_covariate(by)
        if name in within:
            raise InputError(f"{name!r} is what is compared, so it cannot also be in by.")
        for follower in followers(self.model, name, {name, *within}):
            warn_of_follower(follower, name)
        index, settings = _combinations({name: levels} | within)
        all_means = np.array([self._on_scale(setting, within, scale) for setting in settings])
        reference, *later_levels = np.split(all_means, len(levels))
        index = index[len(reference) :]
        if isinstance(index, pd.MultiIndex):
            index = index.remove_unused_levels()
        return index, np.concatenate([means - reference for means in later_levels])


def _is_by_row(value: object) -> bool:
    return pd.api.types.is_list_like(value) and not isinstance(value, Set)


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
