"""The simulations' short cuts, against the plain ways of drawing and fitting."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

from longee.core.compiled import compiled
from longee.simulate import diary_counts
from longee.simulate.misreport import DiaryTrial
from longee_studies.declare import all_studies
from longee_studies.ipw import simulations as ipw
from longee_studies.misreport.simulations import _Sampler
from longee_studies.pipeline.chunks import as_table
from longee_studies.pipeline.replicates import replicate_rows


def test_the_kernels_random_words_are_numpys():
    peer = np.random.SFC64(3)
    state = peer.state["state"]["state"].view(np.int64).copy()
    word = compiled(diary_counts._random_word)
    assert [word(state) for _ in range(50)] == peer.random_raw(50).view(np.int64).tolist()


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


def rows(study, experiment, numbers, scenarios=None):
    experiment = all_studies()[study].experiment(experiment)
    found = replicate_rows(study, experiment, scenarios or experiment.scenarios, numbers, 5, None)
    return as_table(list(found)).to_pandas()


IPW = ["theorems", "selection", "shift", "robustness"]


@pytest.mark.parametrize("experiment", IPW)
def test_ipw_trials_fitted_together_agree_with_the_library(experiment, monkeypatch):
    def both(numbers, scenarios=None):
        together = rows("ipw", experiment, numbers, scenarios)
        with monkeypatch.context() as patch:
            patch.setattr("longee_studies.ipw.two_arms._LARGEST_VARIANCE", 0.0)
            alone = rows("ipw", experiment, numbers, scenarios)
        numeric = ["estimate", "se"]
        assert together.drop(columns=numeric).equals(alone.drop(columns=numeric))
        np.testing.assert_allclose(together[numeric], alone[numeric], rtol=1e-4, atol=2e-5)
        return (together["se"] != alone["se"]).mean()

    assert both(range(3)) > 0.9
    # So few subjects give separation, bounds and failures, which must be the library's own.
    scenarios = all_studies()["ipw"].experiment(experiment).scenarios
    both(range(8), list({str(s | {"n": 16}): s | {"n": 16} for s in scenarios}.values()))


@pytest.mark.parametrize("experiment", IPW)
def test_an_ipw_replicate_does_not_depend_on_its_block(experiment, monkeypatch):
    whole = rows("ipw", experiment, range(5))
    for size in (1, 2):
        monkeypatch.setattr(ipw, "_MOST_TRIALS", size)
        assert rows("ipw", experiment, range(5)).equals(whole)
