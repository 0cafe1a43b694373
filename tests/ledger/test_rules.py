"""The rules that turn a comparison into a verdict."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

from longee_workflow.pipeline.measures import measures
from longee_workflow.reporting import limits
from longee_workflow.reporting.counts import Counts
from longee_workflow.reporting.joint import judged_jointly
from longee_workflow.reporting.ledger import (
    COLUMNS,
    Cause,
    Evidence,
    Reading,
    ledger_csv,
    number,
    read_ledger,
    simulated_statement,
)
from longee_workflow.reporting.tables import side_by_side


@pytest.mark.parametrize(
    ("printed", "ours", "se", "options", "verdict"),
    [
        ("0.984", 11.23, 4.0, {}, "inconclusive"),
        ("0.984", 11.23, 1.0, {}, "differs"),
        ("1.00", 1.0, 0.16, {}, "reproduced"),
        ("1.00", 1.0, 0.17, {}, "inconclusive"),
        ("0", 0.0, 0.0, {}, "reproduced"),
        ("0.001", 0.0, 0.002, {"spread": 0.05}, "reproduced"),
        ("0.001", 0.0, 0.009, {"spread": 0.05}, "inconclusive"),
        ("1.00", 1.0, 0.01, {"too_few": True}, "inconclusive"),
        ("1.00", 2.0, 0.01, {"too_few": True}, "differs"),
    ],
)
def test_a_match_is_inconclusive_if_the_test_says_little(printed, ours, se, options, verdict):
    assert number("T", "b", printed, ours, se, **options).verdict == verdict


@pytest.mark.parametrize(
    ("ours", "reading", "verdict", "named", "effect"),
    [
        (1.0, Reading("r", 1.0), "reproduced", "", "matches either way"),
        (1.0, Reading("r", 2.0), "reproduced", "", "matches only as written"),
        (2.0, Reading("r", 1.0), "explained", "r", "matches only under the reading"),
        (2.0, Reading("r", 1.5, 0.3), "inconclusive", "r", "matches only under the reading"),
        (2.0, Reading("r", 3.0), "differs", "", "differs either way"),
    ],
)
def test_the_paper_as_written_is_judged_first(ours, reading, verdict, named, effect):
    claim = number("T", "b", "1.00", ours, 0.01, reading=reading)
    assert (claim.verdict, claim.reading, claim.tried.effect) == (verdict, named, effect)
    assert claim.reproduced == ours


@pytest.mark.parametrize(
    ("margin", "under_reading", "verdict"),
    [
        (3.1, -9, "reproduced"),
        (2.9, 9, "inconclusive"),
        (-2.9, 9, "inconclusive"),
        (np.nan, 9, "inconclusive"),
        (-3.1, 9, "explained"),
        (-3.1, 1, "inconclusive"),
        (-3.1, -1, "differs"),
    ],
)
def test_a_statement_needs_three_monte_carlo_errors_either_way(margin, under_reading, verdict):
    reading = "r", Evidence(under_reading, "")
    assert (
        simulated_statement("F", "it rises", Evidence(margin, ""), reading=reading).verdict
        == verdict
    )


@pytest.mark.parametrize("test", [limits.consistency, limits.coverage, limits.standard_errors])
def test_a_limit_theorem_passes_only_on_enough_evidence(test):
    def margin(replicates, bias=0.0, spread=1.0):
        estimates = np.random.default_rng(0).normal(bias, spread, replicates)
        row = measures(estimates, np.ones(replicates), 0.0)
        return test(
            pd.DataFrame([row | {"term": "b", "replicates": replicates, "failed": 0}]), ""
        ).margin

    assert margin(5000) > 3
    assert abs(margin(20)) < 3
    assert margin(5000, bias=1.0, spread=1.5) < -3


def test_normality_is_shown_only_by_enough_estimates_of_the_right_centre_and_shape():
    def margin(estimates):
        rows = {"scenario": "s", "term": "b", "truth": 0.0, "estimate": estimates, "failure": None}
        return limits.normality(pd.DataFrame(rows), "").margin

    rng = np.random.default_rng(0)
    assert margin(rng.normal(0, 7, 5000)) > 3
    assert abs(margin(rng.normal(size=20))) < 3
    assert margin(rng.normal(0.5, 1, 5000)) < -3
    assert margin(rng.exponential(size=5000) - 1) < -3


def test_the_rounding_of_a_readings_inputs_widens_only_its_own_tolerance():
    def judged(rounding):
        reading = Reading("r", 1.012, is_only_a_cause=True, input_rounding=rounding)
        return number("T", "b", "1.00", 1.012, reading=reading)

    assert (judged(0.005).cause, judged(0.01).cause) == ("unknown", "r")
    assert judged(0.01).tolerance == 0.005


def test_repeats_and_descriptions_are_counted_apart():
    first = number("Table 1", "mean", "1.0", 1.0, setting={"n": "5"})
    second = number("Table 1", "bias", "0.0", 0.0).restating(first)
    claims = [first, second, number("Text", "bias", "0.0", 0.0).restating(second)]
    claims.append(number("Text", "subjects", "5", 5).describing_data())
    ledger = read_ledger(StringIO(ledger_csv("s", claims)))
    assert list(ledger.repeats) == ["", "Table 1: mean [n: 5]", "Table 1: mean [n: 5]", "the data"]
    counts = Counts.of(ledger.to_dict("records"))
    assert (str(counts), counts.apart) == ("1 results: 1 reproduced", 3)


def test_a_difference_and_nothing_else_has_a_cause():
    located, named = Cause(evidence="It arises in eq. 3."), Cause("a misprint")
    claims = [
        number("T", "a", "1.0", 2.0),
        number("T", "b", "1.0", 2.0, cause=located),
        number("T", "c", "1.0", 2.0, reading=Reading("nearly", 1.1)),
        simulated_statement("F", "it rises", Evidence(-9, ""), cause=named),
        number("T", "d", "1.0", 1.0, cause=named),
        number("T", "e", "1.0", 2.0, cause=named).on_synthetic(),
    ]
    ledger = read_ledger(StringIO(ledger_csv("s", claims)))
    assert list(ledger.cause) == ["unknown"] * 3 + ["a misprint", "", ""]
    assert Counts.of(ledger.to_dict("records")).causes == {"unknown": 3, "a misprint": 1}


@pytest.mark.parametrize(
    ("guided_the_search", "verdict", "cause", "mark"),
    [(False, "explained", "", "explained"), (True, "differs", "r", "cause")],
)
def test_a_reading_from_a_search_changes_only_other_tables(guided_the_search, verdict, cause, mark):
    reading = Reading("r", 1.0, alternatives=40, is_only_a_cause=guided_the_search)
    claim = number("T", "b", "1.00", 2.0, reading=reading, setting={"n": "5"})
    assert (claim.verdict, claim.cause) == (verdict, cause)
    assert "one of 40 alternatives" in claim.note
    assert side_by_side([claim], "T").verdicts[0, "b: reading"] == mark


def test_a_match_whose_place_was_inferred_is_inconclusive():
    assert number("T", "b", "1.0", 1.0).inferred().verdict == "inconclusive"
    assert number("T", "b", "1.0", 2.0).inferred().verdict == "differs"


@pytest.mark.parametrize(
    ("noise", "second", "verdict"),
    [(0.05, "9.000", "reproduced"), (0.05, "11.000", "differs"), (1.0, "11.000", "reproduced")],
)
def test_almost_perfectly_correlated_estimates_are_judged_jointly(noise, second, verdict):
    a, own = np.random.default_rng(0).normal(size=(2, 500))
    estimates = pd.DataFrame({"a": 10 + a, "b": 10 - a + noise * own})
    claims = {
        name: number("T", name, printed, 10.0, 1.0)
        for name, printed in (("a", "11.000"), ("b", second))
    }
    assert {one.verdict for one in claims.values()} == {"reproduced"}
    assert {one.verdict for one in judged_jointly(claims, estimates, 1).values()} == {verdict}


def test_a_match_is_judged_jointly_with_a_partner_that_differs():
    shared, noise = np.random.default_rng(0).normal(size=(2, 500))
    estimates = pd.DataFrame({"a": 10 + shared, "b": 10 - shared + 0.05 * noise})
    claims = {
        "a": number("T", "a", "10.000", 10.0, 1.0),
        "b": number("T", "b", "15.000", 10.0, 1.0),
    }
    assert (claims["a"].verdict, judged_jointly(claims, estimates, 1)["a"].verdict) == (
        "reproduced",
        "differs",
    )


def test_a_study_without_claims_has_an_empty_ledger():
    ledger = read_ledger(StringIO(ledger_csv("s", [])))
    assert (list(ledger), len(ledger)) == (COLUMNS, 0)
