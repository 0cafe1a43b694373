"""The rules that turn a comparison into a verdict."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

from longee_studies.pipeline.measures import measures
from longee_studies.reporting import limits
from longee_studies.reporting.counts import Counts
from longee_studies.reporting.ledger import (
    COLUMNS,
    Evidence,
    Reading,
    ledger_csv,
    number,
    read_ledger,
    simulated_statement,
)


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


def test_repeats_and_descriptions_are_counted_apart():
    first = number("Table 1", "mean", "1.0", 1.0, setting={"n": "5"})
    second = number("Table 1", "bias", "0.0", 0.0).restating(first)
    claims = [first, second, number("Text", "bias", "0.0", 0.0).restating(second)]
    claims.append(number("Text", "subjects", "5", 5).describing_data())
    ledger = read_ledger(StringIO(ledger_csv("s", claims)))
    assert list(ledger.repeats) == ["", "Table 1: mean [n: 5]", "Table 1: mean [n: 5]", "the data"]
    counts = Counts.of(ledger.to_dict("records"))
    assert (str(counts), counts.apart) == ("1 results: 1 reproduced", 3)


def test_a_study_without_claims_has_an_empty_ledger():
    ledger = read_ledger(StringIO(ledger_csv("s", [])))
    assert (list(ledger), len(ledger)) == (COLUMNS, 0)
