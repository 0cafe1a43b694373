"""The ipw and misreport studies run the library: breaking its estimator changes their verdicts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from longee.equations import marginal
from longee.estimators.ipw import equations as ipw
from longee.mean_models import misreported
from longee_studies.catalogue import STUDIES
from longee_studies.ipw.claims import theorems
from longee_studies.misreport.statements import statements
from longee_workflow.pipeline.chunks import as_table
from longee_workflow.pipeline.manifest import Manifest
from longee_workflow.pipeline.measures import summarise_replicates
from longee_workflow.pipeline.replicates import replicate_rows
from longee_workflow.pipeline.results import Results


def verdicts(study, name, settings, claims, replicates):
    """On consistency and on the standard errors, from one scenario."""
    experiment = STUDIES[study].experiment(name)
    scenario = next(one for one in experiment.scenarios if settings.items() <= one.items())
    rows = list(replicate_rows(study, experiment, [scenario], range(replicates), 1, None))
    summary = summarise_replicates(as_table(rows).to_pandas())
    manifest = Manifest(study, "", 1, "paper", 1000, {}, {})
    found = claims(Results(STUDIES[study], manifest, Path(), Path(), summaries={name: summary}))
    return next(found).verdict, next(found).verdict


def without_weights(monkeypatch):
    published = ipw._published

    def unweighted(data, settings, start, weights, others):
        ones = replace(weights, supplies={"weight": weights.supplies["weight"] > 0})
        return published(data, settings, start, ones, others)

    monkeypatch.setattr(ipw, "_published", unweighted)


def without_false_negatives(monkeypatch):
    moments = misreported.report_moments
    monkeypatch.setattr(
        misreported, "report_moments", lambda eta, f, missed: moments(eta, f, np.zeros_like(missed))
    )


@pytest.mark.parametrize(
    ("case", "spoil"),
    [
        (
            (
                "ipw",
                "theorems",
                {"mechanism": "covariates", "family": "gaussian", "n": 1000},
                theorems,
            ),
            without_weights,
        ),
        (("misreport", "large", {"window": 1}, statements), without_false_negatives),
    ],
    ids=["ipw", "misreport"],
)
def test_a_broken_equation_or_sandwich_changes_a_verdict(case, spoil, monkeypatch):
    assert "differs" not in verdicts(*case, 40)
    with monkeypatch.context() as patch:
        sound = marginal.stacked_influence
        patch.setattr(marginal, "stacked_influence", lambda *given: sound(*given) / 3)
        assert verdicts(*case, 40)[1] == "differs"
    spoil(monkeypatch)
    assert verdicts(*case, 40)[0] == "differs"
