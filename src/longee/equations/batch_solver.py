"""One marginal equation under many resamples of its subjects, solved as a batch.

A resample only changes how often each subject counts, so all share the design and the layout.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.marginal import MeanModel, Problem
from longee.numerics.solver import Control, solve_many

# A batch of this many values stays in the processor's cache. A larger problem gains nothing from one.
_BATCH_ROWS = 32768
# An ordinary resample needs far fewer steps from the whole sample's root.
_MOST_STEPS = 25


def gains_from_batches(problem: Problem) -> bool:
    return problem.correlation.takes_batches and 2 * problem.x.shape[1] <= _BATCH_ROWS


def solve_resamples(
    problem: Problem,
    start: FloatArray,
    control: Control,
    uses: IntArray,
    mean_of: Callable[[IntArray], MeanModel] | None = None,
) -> FloatArray:
    """The coefficients for each resample, which is a row of `uses`, (samples, subjects).

    `mean_of` gives the mean model of the samples whose numbers it is given.

    A sample that is at all unusual gets NaN, and is left to the ordinary fit and its checks.
    """
    size = max(_BATCH_ROWS // problem.x.shape[1], 1)
    draws = []
    control = replace(control, max_iter=min(control.max_iter, _MOST_STEPS))
    for first in range(0, len(uses), size):
        root_uses = problem.correlation.layout.repeat(np.sqrt(uses[first : first + size]))
        batch = replace(problem, root_uses=root_uses)

        def evaluate(
            beta: FloatArray, samples: IntArray, batch: Problem = batch, first: int = first
        ) -> tuple[FloatArray, FloatArray, FloatArray]:
            assert batch.root_uses is not None
            if len(samples) < len(batch.root_uses):
                batch = replace(batch, root_uses=batch.root_uses[samples])
            if mean_of is not None:
                batch = replace(batch, mean=mean_of(first + samples))
            state = batch.at(beta)
            return state.score, state.information, np.broadcast_to(state.scale, len(samples))

        roots = solve_many(evaluate, np.tile(start, (len(root_uses), 1)), control)
        variances = np.abs(roots.inverses.diagonal(0, 1, 2)) * (problem.x**2).mean(axis=1)
        is_ordinary = roots.converged & (variances < 1e6).all(axis=1)
        draws.append(np.where(is_ordinary[:, None], roots.values, np.nan))
    return np.concatenate(draws)
