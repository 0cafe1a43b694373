"""The generator delivers what its keys say, however they are written, or refuses."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from longee import InputError
from longee.simulate import trial

PLAIN = {
    "subjects": 30,
    "times": [2, 4],
    "means": {"placebo": [0, 1], "drug": [2, 3]},
    "sd": {"placebo": 1, "drug": 5},
    "allocation": [1, 2],
    "correlation": 0.5,
    "retention": [1, 0.8],
}
MEANS = pd.DataFrame(PLAIN["means"], index=[2, 4])


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("subjects", 30.0),
        ("subjects", np.array(30)),
        ("times", pd.Series([2, 4], index=[7, 3])),
        ("times", range(2, 5, 2)),
        ("means", MEANS[::-1]),
        ("means", MEANS.T),
        ("means", {arm: MEANS[arm][::-1] for arm in MEANS}),
        ("sd", pd.Series({"drug": 5, "placebo": 1})),
        ("allocation", pd.Series({"drug": 2, "placebo": 1})),
        ("allocation", pd.Series([1, 2])),
        ("correlation", Decimal("0.5")),
        ("correlation", pd.DataFrame([[1, 0.5], [0.5, 1]])),
        ("retention", pd.Series({4: 0.8, 2: 1})),
        ("retention", {"a": 1, "b": 0.8}.values()),
    ],
)
def test_an_ordinary_value_means_what_its_plain_form_does(key, value):
    pd.testing.assert_frame_equal(trial(**PLAIN | {key: value}), trial(**PLAIN))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sd": pd.Series({"placebo": 1, "drugs": 5})}, "the arms are"),
        ({"retention": 0.8, "selection": 1}, "before the first visit"),
        ({"gaps": 0.1}, "three times"),
        ({"covariates": {"sex": {"shares": {"F": 0.5, "M": 0.4}}}}, "sum to 1"),
        ({"covariates": {"sex": {"shares": {"F": 0.5, "M": 0.5}, "effects": {"m": 1}}}}, "'M'"),
    ],
)
def test_what_cannot_be_delivered_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        trial(**PLAIN | keys)


def test_a_factor_has_its_shares_and_effects_and_leaves_the_correlation():
    region = {"shares": {"West": 0.7, "East": 0.3}, "effects": {"East": 2}}
    table = trial(
        subjects=100_000,
        times=[1, 2],
        family="binomial",
        means={"a": 0.2},
        correlation=0.4,
        covariates={"region": region},
    )
    by_region = table.groupby("region", observed=True).y
    assert list(by_region.size() / len(table)) == pytest.approx([0.7, 0.3], abs=0.01)
    assert list(by_region.mean()) == pytest.approx([0.2, 1 / (1 + 4 / np.e**2)], abs=0.01)
    residuals = ((table.y - by_region.transform("mean")) / by_region.transform("std")).to_numpy()
    assert (residuals[::2] * residuals[1::2]).mean() == pytest.approx(0.4, abs=0.015)


@pytest.mark.parametrize(
    ("design", "persistence"),
    [({"means": {"a": 0}, "sd": 2}, 0.4), ({"means": {"a": [0.5, 0.1]}, "family": "binomial"}, 1)],
)
def test_sites_have_their_correlation_at_each_visit_and_over_time(design, persistence):
    sites = {"number": 5000, "correlation": 0.1, "persistence": persistence}
    table = trial(subjects=200_000, times=[1, 2], correlation=0.25, sites=sites, **design)
    y = table.y.to_numpy().reshape(5000, 40, 2)
    y = (y - y.mean(axis=(0, 1))) / y.std(axis=(0, 1))
    own = np.einsum("sij,sik->jk", y, y)
    between = (y.sum(axis=1).T @ y.sum(axis=1) - own) / (5000 * 40 * 39)
    assert list(between.diagonal()) == pytest.approx([0.1, 0.1], abs=0.008)
    if "sd" in design:
        assert between[0, 1] == pytest.approx(0.1 * persistence, abs=0.008)
    assert own[0, 1] / 200_000 == pytest.approx(0.25, abs=0.01)
