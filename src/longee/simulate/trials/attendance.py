"""Who skips a visit, and who leaves.

Nobody skips the first or the last visit, and a subject leaves only straight after one that they
attended. That is the model of `ipw_gee`'s weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.errors import InputError


@dataclass(frozen=True, eq=False)
class Attendance:
    """A trial's model for skipping visits and for leaving.

    `retention` and `intercepts` are (arms, visits). `selection` and `tilt` are per unit of
    response.
    """

    retention: FloatArray
    gaps: float
    selection: float
    tilt: float
    intercepts: FloatArray

    @classmethod
    def checked(
        cls, retention: FloatArray, gaps: float, selection: float, tilt: float
    ) -> "Attendance":
        """The model from a design's values, validated.

        Its intercepts are exact where leaving does not depend on the responses.
        """
        before = np.pad(retention[:, :-1], ((0, 0), (1, 0)), constant_values=1)
        if retention.min() <= 0 or (retention > before).any():
            raise InputError(
                "retention is the share still in the study at each visit, so it must lie above 0 and "
                "at most at 1, and never rise."
            )
        if (selection or tilt) and retention.min() == 1:
            raise InputError("selection and tilt say who leaves, so they need a retention below 1.")
        if selection and (retention == retention[:, :1]).all():
            raise InputError(
                "selection acts through the last response, but with this retention all who leave do so "
                "before the first visit. Give a retention for each visit, as in [1, 0.9, 0.8]."
            )
        if gaps and retention.shape[1] < 3:
            raise InputError("Nobody skips the first or the last visit, so gaps needs three times.")
        leaving = 1 - retention / before
        leaving[:, 2:] /= 1 - gaps
        if leaving.max() >= 1:
            most = (retention / before)[:, 2:].min()
            raise InputError(
                "A subject leaves only after a visit that they attended, so with this retention gaps "
                f"must be under {most:.3g}."
            )
        return cls(retention, gaps, selection, tilt, logit(leaving))

    def _skips(self, shape: tuple[int, ...], rng: np.random.Generator) -> BoolArray:
        skips = rng.random(shape) < self.gaps
        skips[:, [0, -1]] = False
        return skips

    def _added_log_odds(self, y: FloatArray, skips: BoolArray) -> FloatArray:
        """What the responses add to the log odds of being gone at each visit."""
        added = np.zeros(y.shape)
        added[:, 1:] = self.selection * y[:, :-1]
        if self.tilt:
            visits = np.where(skips, y.shape[1], np.arange(y.shape[1]))
            following = np.minimum.accumulate(visits[:, ::-1], axis=1)[:, ::-1]
            added += self.tilt * np.take_along_axis(y, following, axis=1)
        added[:, 1:][skips[:, :-1]] = -np.inf
        return added

    def solved(self, samples: Sequence[FloatArray], rng: np.random.Generator) -> "Attendance":
        """The model with the intercepts that give the stated retention.

        `selection` and `tilt` are rescaled from per standard deviation to per unit of response.

        `samples` holds many complete subjects of each arm.
        """
        from scipy.optimize import brentq  # Slow to import.

        sd = np.sqrt(np.mean([y.var(axis=0) for y in samples])) or 1.0
        scaled = replace(self, selection=self.selection / sd, tilt=self.tilt / sd)
        intercepts = np.array(self.intercepts)
        for y, retention, arm_intercepts in zip(samples, self.retention, intercepts, strict=True):
            added = scaled._added_log_odds(y, self._skips(y.shape, rng))
            staying = np.ones(len(y))
            for visit in np.flatnonzero(np.isfinite(arm_intercepts)):
                at_visit = added[:, visit]
                arguments = staying, at_visit, retention[visit]
                reach = 40 + np.abs(at_visit[np.isfinite(at_visit)]).max()
                if _excess_retention(reach, *arguments) >= 0:
                    raise InputError(
                        "With so many gaps, retention cannot fall so fast. Lower gaps."
                    )
                arm_intercepts[visit] = brentq(
                    _excess_retention, -reach, reach, arguments, xtol=1e-6
                )
                staying = staying * expit(-arm_intercepts[visit] - added[:, visit])
        return replace(scaled, intercepts=intercepts)

    def missed(self, y: FloatArray, arm: IntArray, rng: np.random.Generator) -> BoolArray:
        """Draw which visits are missed, (subjects, visits), by skipping or by having left."""
        skips = self._skips(y.shape, rng) if self.gaps else np.zeros(y.shape, dtype=bool)
        if self.retention.min() == 1:
            return skips
        leaves = rng.random(y.shape) < expit(self.intercepts[arm] + self._added_log_odds(y, skips))
        return skips | np.logical_or.accumulate(leaves, axis=1)


def _excess_retention(
    intercept: float, staying: FloatArray, added: FloatArray, target: float
) -> float:
    """How far the share still in the study after a visit with this intercept exceeds `target`."""
    return float((staying * expit(-intercept - added)).mean() - target)
