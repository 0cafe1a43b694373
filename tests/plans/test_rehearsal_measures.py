"""A simulation's truths, measures, sample sizes and words, each against a value found another way."""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats

from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.cells import cells_of
from longee_workflow.plans.rehearsal.sizes import probit_curve, sample_size
from longee_workflow.plans.rehearsal.summary import performance
from longee_workflow.plans.rehearsal.truth import truths_of
from longee_workflow.plans.report import findings

ARMS = "contrast: {arm: b}, versus: {arm: a}"
NORMAL = "means: {a: 1, b: [1, 3]}, sd: 2, retention: [1, 0.6], selection: 1"
NOISY = f"{NORMAL}, allocation: [1, 2], covariates: {{x: {{mean: 5, slope: 2, error_variance: 1}}}}"
BINARY = "family: binomial, means: {a: 0.2, b: 0.4}"
LYING = f"{BINARY}, misreport: {{false_negative: 0.5, window: 1, test_every: 1}}"
ORDINAL = "family: ordinal, probabilities: [0.3, 0.3, 0.4], means: {a: 0, b: 0.7}"


def cell_of(analysis, design=NORMAL):
    text = (
        f"format: 1\nanalyses:\n  one: {{id: id, time: time, {analysis}}}\n"
        f"simulation: {{design: {{subjects: 50, times: [1, 2], correlation: 0.3, {design}}}}}"
    )
    return cells_of(Plan.of(text, "plan.yaml"), Path())[0]


def averaged(risk):
    def weighted(x):
        return special.expit(special.logit(risk) + x) * stats.norm.pdf(x)

    return integrate.quad(weighted, -9, 9)[0]


@pytest.mark.parametrize(
    ("analysis", "design", "designed", "without", "error"),
    [
        (f"model: mmrm, formula: y ~ arm, {ARMS}", NOISY, 1, 0, 0),
        ("model: gee, formula: y ~ arm * C(time) + x, term: x", NOISY, 2, 2, 0),
        (f"model: gee, formula: y ~ arm, {ARMS}, where: [time == 2, x > 5]", NOISY, 2, 0, 2e-3),
        (f"model: gee, formula: y ~ arm, {ARMS}, missed_as: 0, truth: 0.3", NORMAL, 0.3, 0, 0),
        (f"model: mmrm, formula: y ~ arm, {ARMS}, impute: copy-reference", NORMAL, 1, 0, 0),
        (f"model: misreport, formula: y ~ arm, {ARMS}, contrast_scale: ratio", LYING, 2, 1, 0),
        (
            f"model: gee, family: binomial, formula: y ~ arm + C(site), {ARMS}",
            f"{BINARY}, sites: {{number: 4}}",
            0.2,
            0,
            1e-4,
        ),
        (
            f"model: gee, family: binomial, formula: y ~ arm, {ARMS}",
            f"{BINARY}, covariates: {{x: {{slope: 1}}}}",
            averaged(0.4) - averaged(0.2),
            0,
            1e-3,
        ),
        ("model: gee, family: ordinal, formula: y ~ arm, term: 'arm[T.b]'", ORDINAL, 0.7, 0, 1e-3),
    ],
)
def test_the_truth_is_that_of_a_flawless_trial(analysis, design, designed, without, error):
    cell = cell_of(analysis, design)
    assert truths_of(cell, "as designed")["main"].value == pytest.approx(
        designed, abs=error or 1e-7
    )
    assert truths_of(cell, "no effect")["main"].value == without


def test_a_truth_that_cannot_be_found_has_a_reason():
    truth = truths_of(cell_of("model: gee, formula: y ~ arm, term: absent"), "as designed")["main"]
    assert truth.value is None
    assert "absent" in truth.reason


def test_a_failed_fit_is_not_significant_and_has_no_other_measure():
    fits = [[3, 1, 1, 5, 0.01], [1, 2, -4, 1.5, 0.5], [5, 3, 1, 9, 0.07], [np.nan] * 5]
    row = performance(np.array(fits, float).T, 2, truth=2, null=0, alpha=0.1)
    assert (row["replicates"], row["failed"], row["warned"]) == (4, 1, 2)
    assert (row["power"], row["power_mcse"], row["failed_share"]) == (0.5, 0.25, 0.25)
    assert (row["bias"], row["empirical_se"], row["mean_se"], row["coverage"]) == (1, 2, 2, 2 / 3)
    assert row["bias_mcse"] == pytest.approx(2 / 3**0.5)


def z_power(subjects):
    return stats.norm.cdf(0.5 * np.sqrt(subjects) / 2 - 1.96)


def test_the_curve_is_the_probit_regression():
    sizes, hits = np.array([60.0, 120, 200, 900]), np.array([100, 152, 189, 200])
    family = sm.families.Binomial(sm.families.links.Probit())
    peer = sm.GLM(np.c_[hits, 200 - hits], sm.add_constant(np.sqrt(sizes)), family).fit(tol=1e-12)
    coefficients, covariance = probit_curve(sizes, hits / 200, 200)
    assert coefficients == pytest.approx(peer.params, rel=1e-5)
    assert covariance == pytest.approx(peer.cov_params(), rel=1e-3)


def test_a_size_is_the_formulas_and_its_interval_covers():
    sizes, rng = np.array([80.0, 130, 190]), np.random.default_rng(0)
    exact = (2 * (1.96 + stats.norm.ppf(0.8)) / 0.5) ** 2
    assert sample_size(sizes, z_power(sizes), 1000, 0.8).subjects == np.ceil(exact)
    powers = rng.binomial(300, z_power(sizes), (300, 3)) / 300
    found = [sample_size(sizes, one, 300, 0.8) for one in powers]
    assert 0.93 < np.mean([one.lower <= exact <= one.upper for one in found if one.lower]) < 0.995


@pytest.mark.parametrize(
    ("sizes", "note"),
    [
        ([40, 60, 80], "more than 80 subjects. Add 116 and 150"),
        ([200, 300], "fewer than 200 subjects. Add 100 and 150"),
        ([20, 20000], "between 20 and 20000 subjects. Add 200 and 2000"),
        ([40], "more than 40"),
    ],
)
def test_no_size_is_given_beyond_the_grid(sizes, note):
    size = sample_size(np.array(sizes, float), z_power(np.array(sizes)), 1000, 0.8)
    assert size.subjects is None
    assert note in size.note


@pytest.mark.parametrize(
    ("keys", "bias", "se", "said"),
    [
        ("", 0, 1, []),
        ("", 0.5, 1, ["It owes some of its power to bias"]),
        ("", -0.5, 1, ["It is biased towards no effect"]),
        (", missed_as: 0", -0.5, 1, []),
        ("", 0, 0.7, ["Its test rejects too often", "Its intervals cover the truth in only"]),
    ],
)
def test_power_that_is_not_earned_is_named(keys, bias, se, said):
    def row(truth, bias):
        estimate = truth + bias + stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
        limits, p_value = (
            (estimate - 1.96 * se, estimate + 1.96 * se),
            2 * stats.norm.sf(abs(estimate) / se),
        )
        numbers = np.array([estimate, np.full(1000, se), *limits, p_value])
        return performance(numbers, 0, truth, 0, 0.05) | {"truth": truth}

    analysis = cell_of(f"model: gee, formula: y ~ arm, {ARMS}{keys}").analysis
    lines = [findings.Line({}, "", analysis, 0, row(2, bias), row(0, 0))]
    faults = list(findings.faults(lines, 0.05))
    assert [one[: len(start)] for one, start in zip(faults, said, strict=True)] == said
    assert any("meant to differ" in one for one in findings.remarks(lines, "")) == bool(keys)
