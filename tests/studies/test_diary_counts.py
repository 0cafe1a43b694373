"""The short cut for drawing diaries, against the plain way."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

from longee.simulate import diary_counts
from longee.simulate.misreport import DiaryTrial
from longee_studies.misreport.simulations import _Sampler


@pytest.mark.parametrize(
    ("days", "window", "others"),
    [
        (140, 4, {"dependence": 0.8}),
        (130, 1, {"subject_sd": 0.7}),
        (63, 7, {"dependence": 0.99, "honesty_sd": 0.15}),
        (71, 3, {"dependence": 0.25, "test_every": 5}),
    ],
)
def test_counts_drawn_directly_are_distributed_as_those_drawn_day_by_day(days, window, others):
    sampler = _Sampler(DiaryTrial(20_000, days, window, 0.1, 0.3, **others))
    rng = np.random.default_rng(0)
    direct, daily = (
        np.column_stack([reports, counts.reshape(len(counts), -1)]).reshape(2, 10_000, -1)
        for reports, counts in (
            diary_counts.draw_counts(sampler.trial, sampler.x[1], rng),
            sampler.day_by_day(rng),
        )
    )
    for one, other in zip(direct, daily, strict=True):
        assert ks_2samp(one[:, 0], other[:, 0]).pvalue > 1e-4
        # Every mean, and every product of two counts, which holds their dependence.
        a, b = (
            np.hstack([v, np.einsum("ij,ik->ijk", v, v).reshape(len(v), -1)]) for v in (one, other)
        )
        se = np.sqrt((a.var(axis=0) + b.var(axis=0)) / len(a))
        assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) <= 4.5 * se).all()
