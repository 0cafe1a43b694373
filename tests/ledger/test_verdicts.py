"""A few verdicts of each paper, from enough replicates of a few scenarios.

For dropout and counts, a fault put into the library's estimator must then turn one.
tests/studies/test_run_the_library.py does that for the other two papers.
"""

from dataclasses import replace

from longee.estimators.count_error import kernels
from longee.estimators.mean_covariance.scores import Equations
from longee_studies.catalogue import STUDIES
from longee_studies.count_error import claims as count_claims
from longee_studies.count_error import slip
from longee_studies.count_error.printed import draw_shares
from longee_studies.count_error.scenarios import DRAWS
from longee_studies.dropout import simulation_claims as dropout_claims
from longee_studies.dropout.settings import PAPERS_REPLICATES
from longee_studies.ipw import claims as ipw_claims
from longee_studies.misreport import claims as misreport_claims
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


def test_dropouts_model_matches_term_by_term_but_not_jointly():
    part = Part("dropout", PAPERS_REPLICATES, growth={"n": 30}, rates={})
    found = dict(
        zip(part.printed("Section 5")["measure"], dropout_claims.section5(part), strict=True)
    )
    assert (found["dropout_mean"].verdict, found["dropout_mean"].cause) == ("differs", "unknown")
    assert "too little dropout" in found["dropout_max"].cause
    for claim in (found["alpha0"], found["alpha1"]):
        assert abs(claim.reproduced - float(claim.published)) < claim.tolerance
        assert (claim.verdict, claim.cause) == ("differs", "unknown")
    fifth = part.summary("rates", leave="5", term="dropout_mean")["mean"]
    assert fifth.min() < 20
    assert abs(fifth.sum() - 100) < 1


def test_dropouts_verdict_on_consistency_turns_with_the_librarys_weights(monkeypatch):
    def verdict():
        claim = next(
            dropout_claims.statements(Part("dropout", 10, growth={"n": 300, "covariance": "right"}))
        )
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
    return Part("count_error", replicates, query, tables=row, readings=row, draws=row)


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
    assert (claim.verdict, claim.reading, claim.cause) == ("differs", "", slip.NAME)


def test_the_allowance_for_the_covariates_is_the_designs_own():
    def share(**row):
        (design,) = (one for one in DRAWS if row.items() <= one.items())
        return draw_shares(Part("count_error", 2000, draws=row), "published", "b1", design)[0]

    # A biased estimator's mean depends on the draw. Without an effect there is no bias.
    assert 0.1 < share(table=5, error="0.5/0.2", s2=0.25) < 0.2
    assert share(table=3, phi="1/1", rho=0.3) < 0.07
