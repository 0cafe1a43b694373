"""A few verdicts of each paper, from enough replicates of a few scenarios.

Each is then computed again with a fault put into the estimator, and must turn.
"""

from dataclasses import replace

from longee_studies.count_error import claims as count_claims
from longee_studies.count_error import simulations as count_simulations
from longee_studies.declare import PAPER_REPLICATES
from longee_studies.dropout import simulation_claims as dropout_claims
from longee_studies.dropout import simulations as dropout_simulations
from longee_studies.dropout.settings import PAPERS_REPLICATES
from longee_studies.ipw import claims as ipw_claims
from longee_studies.ipw import two_arms
from longee_studies.misreport import claims as misreport_claims
from longee_studies.misreport import simulations as misreport_simulations
from longee_studies.misreport.settings import OVERWRITING
from longee_studies.pipeline.chunks import as_table
from longee_studies.pipeline.manifest import Manifest
from longee_studies.pipeline.measures import summarise_replicates
from longee_studies.pipeline.replicates import Values, replicate_rows
from longee_studies.pipeline.results import Results
from project import ROOT


class Part(Results):
    """A run of the scenarios with these settings, beside the printed rows that `query` selects."""

    def __init__(self, study, replicates, query=None, **settings):
        super().__init__(
            Manifest(study, "", 1, "paper", replicates, {}, {}), ROOT, ROOT / "data/published"
        )
        self.query, self.settings = query, settings

    def printed(self, exhibit):
        table = super().printed(exhibit)
        return table.query(self.query) if self.query else table

    def measures(self, experiment):
        if experiment not in self._summaries:
            declared, name = self.study.experiment(experiment), self.study.name
            scenarios = self._scenarios(experiment, **self.settings[experiment]).values()
            numbers = range(declared.replicates(self.manifest.replicates))
            rows = list(replicate_rows(name, declared, scenarios, numbers, 1, None))
            self._summaries[experiment] = summarise_replicates(as_table(rows).to_pandas())
        return self._summaries[experiment]


def test_ipw_is_consistent_unless_its_weights_are_wrong(monkeypatch):
    def verdict(replicates):
        scenario = {"mechanism": "covariates", "family": "gaussian", "n": 1000}
        claims = ipw_claims.theorems(Part("ipw", replicates, theorems=scenario))
        return next(claim.verdict for claim in claims if claim.exhibit == "Theorem 3.1")

    assert verdict(500) == "reproduced"
    assert verdict(10) == "inconclusive"

    def with_equal_weights(seen):
        weights = estimate(seen)
        return weights._replace(weights=seen / seen.mean())

    estimate = two_arms.weights_by_covariates
    monkeypatch.setattr(two_arms, "weights_by_covariates", with_equal_weights)
    assert verdict(20) == "differs"


def test_misreports_table_1_needs_its_reading_and_its_correction(monkeypatch):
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

    def with_no_denial(counts, share):
        rates = estimate(counts, share)
        return replace(rates, rates=rates.rates[[0, 0]])

    estimate = misreport_simulations.published_rates
    monkeypatch.setattr(misreport_simulations, "published_rates", with_no_denial)
    claims = judged(30)
    assert claims["MCGEE", "intercept"].verdict == "differs"
    assert claims["GEE", "intercept"].verdict == "inconclusive"


def test_dropouts_model_is_recovered_but_does_not_give_the_printed_rate(monkeypatch):
    def verdicts(replicates):
        part = Part("dropout", replicates, growth={"n": 30}, rates={})
        found = (claim.verdict for claim in dropout_claims.section5(part))
        return dict(zip(part.printed("Section 5")["measure"], found, strict=True))

    found = verdicts(PAPERS_REPLICATES)
    assert (found["dropout_mean"], found["dropout_max"]) == ("differs", "differs")
    assert (found["alpha0"], found["alpha1"]) == ("reproduced", "reproduced")
    assert found["alpha0_se"] != "reproduced"

    def of_leaving(data):
        return Values(data.weights.coefficients)

    monkeypatch.setattr(dropout_simulations, "_staying", of_leaving)
    assert verdicts(20)["alpha1"] == "differs"


def test_dropouts_weights_are_biased_because_they_are_square_roots(monkeypatch):
    def verdict():
        claim = next(
            dropout_claims.statements(Part("dropout", 10, growth={"n": 300, "covariance": "right"}))
        )
        assert "is consistent" in claim.measure
        return claim.verdict

    assert verdict() == "differs"

    def by_innovation(data, settings, start):
        return fit(data, replace(settings, method="innovation"), start)

    fit = dropout_simulations.fit_growth
    monkeypatch.setattr(dropout_simulations, "fit_growth", by_innovation)
    assert verdict() == "inconclusive"


def test_the_count_papers_table_1_reproduces_and_its_table_2_needs_the_reading(monkeypatch):
    def judged(replicates):
        row = {"beta": "0.3/0.1", "s2": 0.25, "rho": 0.3, "error": "0.1/0.3"}
        query = " and ".join(f"{name} == '{value}'" for name, value in row.items())
        design = {"K": 100, "beta": row["beta"]}
        part = Part("count_error", replicates, query, tables=row, readings=row, draws=design)
        claims = (one for one in count_claims.tables(part) if one.measure == "β₁")
        return {(one.exhibit, one.setting["Measure"]): one for one in claims}

    claims = judged(PAPER_REPLICATES)
    assert claims["Table 1", "SM"].verdict == claims["Table 1", "SSE"].verdict == "reproduced"
    relabelled = claims["Table 2", "SM"]
    assert (relabelled.verdict, relabelled.reading) == ("explained", count_claims.RELABELLED)
    assert claims["Section 4.2", "SSE"].repeats.startswith("Table 2: β₁")

    def overcorrected(data, errors, *arguments):
        return fit(data, replace(errors, given=errors.given + 0.5), *arguments)

    fit = count_simulations.fit_counts
    monkeypatch.setattr(count_simulations, "fit_counts", overcorrected)
    assert judged(100)["Table 1", "SM"].verdict == "differs"
