"""A few verdicts of each paper, from enough replicates of a few scenarios.

For dropout and counts, a fault put into the library's estimator must then turn one.
tests/studies/test_run_the_library.py does that for the other two papers.
"""

from dataclasses import replace

import numpy as np
import pytest

from longee.estimators.count_error import kernels
from longee.estimators.mean_covariance.scores import Equations
from longee.simulate.dropout import CATTLE
from longee_studies.catalogue import STUDIES
from longee_studies.count_error import claims as count_claims
from longee_studies.count_error import fits as count_fits
from longee_studies.count_error import patent_claims
from longee_studies.count_error.accounts import (
    SLIP_NAME,
    Account,
    determines_held_error,
    held_size,
    numbers_of_same_run,
    value_under,
)
from longee_studies.count_error.firms import public_firms
from longee_studies.count_error.printed import draw_shares
from longee_studies.count_error.scenarios import DRAWS, HELD
from longee_studies.dropout import simulation_claims as dropout_claims
from longee_studies.dropout import statements as dropout_statements
from longee_studies.dropout.settings import (
    FITTED_SLOPE,
    INTERCEPT,
    PAPERS_REPLICATES,
    PRINTED_SLOPE,
)
from longee_studies.ipw import claims as ipw_claims
from longee_studies.misreport import claims as misreport_claims
from longee_studies.misreport.doubling import doubled_subjects
from longee_studies.misreport.settings import OVERWRITING
from longee_workflow.declare import PAPER_REPLICATES
from longee_workflow.pipeline.chunks import as_table
from longee_workflow.pipeline.manifest import Manifest
from longee_workflow.pipeline.measures import summarise_replicates
from longee_workflow.pipeline.replicates import replicate_rows
from longee_workflow.pipeline.results import Results
from project import ROOT


class Part(Results):
    """A run of the scenarios with these settings, beside the printed rows that `query` selects."""

    def __init__(self, study, replicates, query=None, **settings):
        super().__init__(
            STUDIES[study],
            Manifest(study, "", 1, "paper", replicates, {}, {}),
            ROOT,
            ROOT / "data/published",
        )
        self.query, self.settings, self.rows = query, settings, {}

    def printed(self, exhibit):
        table = super().printed(exhibit)
        return table.query(self.query) if self.query else table

    def measures(self, experiment):
        if experiment not in self._summaries:
            declared, name = self.study.experiment(experiment), self.study.name
            scenarios = self._scenarios(experiment, **self.settings[experiment]).values()
            numbers = range(declared.replicates(self.manifest.replicates))
            rows = list(replicate_rows(name, declared, scenarios, numbers, 1, None))
            self.rows[experiment] = as_table(rows).to_pandas()
            self._summaries[experiment] = summarise_replicates(self.rows[experiment])
        return self._summaries[experiment]

    def replicates(self, experiment, **settings):
        self.measures(experiment)
        rows = self.rows[experiment]
        return rows[rows["scenario"].isin(list(self._scenarios(experiment, **settings)))]


def test_ipws_consistency_needs_enough_replicates():
    def verdict(replicates):
        scenario = {"mechanism": "covariates", "family": "gaussian", "n": 1000}
        claims = ipw_claims.theorems(Part("ipw", replicates, theorems=scenario))
        return next(claim.verdict for claim in claims if claim.exhibit == "Theorem 3.1")

    assert verdict(500) == "reproduced"
    assert verdict(10) == "inconclusive"


def test_misreports_table_1_needs_its_reading():
    def judged(replicates):
        scenario = {"window": 1, "subjects": 100, "days": 140, "p0": 0.1, "p1": 0.4}
        query = " and ".join(f"{name} == '{value}'" for name, value in scenario.items())
        part = Part("misreport", replicates, query, as_described=scenario, overwriting=scenario)
        return {(one.measure, one.setting["Effect"]): one for one in misreport_claims.tables(part)}

    claims = judged(PAPER_REPLICATES)
    for measure in ("GEE", "MCGEE", "Estimated p0"):
        claim = claims[measure, "intercept"]
        assert (claim.verdict, claim.reading) == ("explained", OVERWRITING), measure
    assert claims["GEE SE", "intercept"].verdict == "reproduced"
    assert claims["Estimated p0", "treatment"].repeats.startswith("Table 1: Estimated p0")


def test_ipws_normality_needs_the_true_probabilities(monkeypatch):
    def verdict():
        return next(ipw_claims.normality(Part("ipw", 60, normality={}))).verdict

    assert verdict() == "inconclusive"
    monkeypatch.setattr(
        "longee_studies.ipw.simulations.chance_of_attending",
        lambda arm: np.full((len(arm), 4), 0.8),
    )
    assert verdict() == "differs"


@pytest.mark.parametrize(("rates", "impossible"), [((0.1, 0.4), ["intercept"]), ((0.05, 0.2), [])])
def test_a_printed_standard_error_that_does_not_fall_is_no_median_of_1000(rates, impossible):
    scenario = {"window": 1, "days": 140, "p0": rates[0], "p1": rates[1]}
    query = " and ".join(f"{name} == '{value}'" for name, value in scenario.items())
    pairs = doubled_subjects(
        Part("misreport", 250, query, as_described=scenario, overwriting=scenario)
    )
    np.testing.assert_allclose(pairs[["lowest", "highest"]], np.sqrt(2), rtol=0.06)
    assert list(pairs.query("is_impossible")["term"]) == impossible


def test_the_fitted_slope_rounds_to_the_printed_one_and_gives_the_printed_rate():
    weights = CATTLE.complete(100_000, np.random.default_rng(0))
    hazard = replace(CATTLE, leaving=(-INTERCEPT, -FITTED_SLOPE)).hazard(weights)
    assert 1 - (1 - hazard).prod(axis=1).mean() == pytest.approx(0.559, abs=0.005)
    assert round(FITTED_SLOPE, 2) == PRINTED_SLOPE


def test_rounding_accounts_for_dropouts_rates_but_not_for_its_fitted_model():
    part = Part("dropout", PAPERS_REPLICATES, growth={"n": 30}, rates={})
    claims = dict(
        zip(part.printed("Section 5")["measure"], dropout_claims.section5(part), strict=True)
    )
    for name in ("dropout_mean", "dropout_min", "dropout_max"):
        assert (claims[name].verdict, claims[name].cause) == (
            "differs",
            dropout_claims.ROUNDED_SLOPE,
        )
    for name in ("alpha0", "alpha1"):
        assert (claims[name].verdict, claims[name].cause) == ("differs", "unknown")
    fifth = part.summary("rates", leave="5", term="dropout_mean")["mean"]
    assert fifth.min() < 20
    assert abs(fifth.sum() - 100) < 1


def test_dropouts_verdict_on_consistency_turns_with_the_librarys_weights(monkeypatch):
    def verdict():
        design = {"n": 300, "slope": PRINTED_SLOPE}
        claim = next(dropout_statements.large_sample(Part("dropout", 10, growth=design)))
        assert "is consistent" in claim.measure
        return claim.verdict

    assert verdict() == "differs"

    def without_weights(self, data, settings, weights):
        build(self, replace(data, dropout=None), settings, data.seen.astype(float))

    build = Equations.__init__
    monkeypatch.setattr(Equations, "__init__", without_weights)
    assert verdict() == "inconclusive"


def count_part(replicates, **row):
    query = " and ".join(f"{name} == '{value}'" for name, value in row.items())
    return Part(
        "count_error",
        replicates,
        query,
        **dict.fromkeys(("tables", "readings", "common_error", "held_error", "draws"), row),
    )


def test_the_count_papers_table_1_reproduces_unless_the_librarys_correction_is_wrong(monkeypatch):
    def judged(replicates):
        part = count_part(replicates, beta="0.3/0.1", s2=0.25, rho=0.3, error="0.1/0.3")
        claims = (one for one in count_claims.tables(part) if one.measure == "β₁")
        return {(one.exhibit, one.setting["Measure"]): one for one in claims}

    claims = judged(PAPER_REPLICATES)
    assert claims["Table 1", "SM"].verdict == claims["Table 1", "SSE"].verdict == "reproduced"
    relabelled = claims["Table 2", "SM"]
    assert (relabelled.verdict, relabelled.reading) == ("explained", count_claims.RELABELLED)
    assert claims["Section 4.2", "SSE"].repeats.startswith("Table 2: β₁")

    def overcorrected(rows, errors, *arguments):
        return solve(rows, errors + 0.5, *arguments)

    solve = kernels.solve
    monkeypatch.setattr(kernels, "solve", overcorrected)
    assert judged(100)["Table 1", "SM"].verdict == "differs"


def test_the_slip_is_only_a_cause_in_a_table_that_guided_its_search():
    part = count_part(PAPER_REPLICATES, K=100, beta="0/0", phi="1/1", rho=0.5, error="0.5/0.2")
    (claim,) = (
        one
        for one in count_claims.tables(part)
        if (one.exhibit, one.measure, one.setting["Measure"]) == ("Table 3", "ρ", "SM")
    )
    assert (claim.verdict, claim.reading, claim.cause) == ("differs", "", SLIP_NAME)


def test_a_held_error_fitted_to_one_number_predicts_the_rest_of_its_row():
    part = count_part(300, phi="1/1", s2=0.5, rho=0.292, error="0.3/0.3")
    fitted = next(row for row in part.printed("Table 4").itertuples() if determines_held_error(row))
    rho = next(
        row for row in numbers_of_same_run(part, fitted) if (row.term, row.measure) == ("rho", "SM")
    )
    account = Account(HELD, slip=True)
    assert (fitted.method, fitted.printed, rho.printed) == ("naive", "0.173", "0.479")
    assert 1 < held_size(part, fitted, account) < 2
    assert value_under(part, fitted, account)[0] == pytest.approx(0.173)
    assert value_under(part, rho, account)[0] == pytest.approx(0.479, abs=0.03)

    claims = [claim for claim in count_claims.tables(part) if claim.exhibit == "Table 4"]
    assert not any(claim.reading for claim in claims)
    causes = {
        (claim.setting["Method"], claim.measure): claim.cause
        for claim in claims
        if claim.setting["Measure"] == "SM"
    }
    assert causes["naive", "ρ"] == count_claims.HELD_ERROR_AND_SLIP
    assert "slip" not in causes["published", "ρ"] + causes["published", "σ²"]


@pytest.mark.filterwarnings("ignore::longee.LongeeWarning")
def test_table_7s_tolerance_covers_any_rounding_of_the_printed_estimates():
    rng = np.random.default_rng(0)
    firms = public_firms(rng)
    part = Part("count_error", 0)
    part._fits["patents"] = count_fits.patents(firms, rng)
    readings = [claim.tried.reading for claim in patent_claims._table7(part) if claim.tried]
    centre, allowed = np.transpose([(one.value, one.input_rounding) for one in readings])
    corners = count_fits._PRINTED + 0.00005 * rng.choice([-1, 1], (300, 8))
    moved = [
        count_fits._uncorrected_moments(firms, theta).to_numpy().T.ravel() for theta in corners
    ]
    np.testing.assert_allclose(np.abs(moved - centre).max(axis=0), allowed, rtol=0.05)


def test_the_allowance_for_the_covariates_is_the_designs_own():
    def share(**row):
        (design,) = (one for one in DRAWS if row.items() <= one.items())
        return draw_shares(Part("count_error", 2000, draws=row), "published", "b1", design)[0]

    # A biased estimator's mean depends on the draw. Without an effect there is no bias.
    assert 0.1 < share(table=5, error="0.5/0.2", s2=0.25) < 0.2
    assert share(table=3, phi="1/1", rho=0.3) < 0.07
