"""One fit, or one replicate, carries several named targets."""

from dataclasses import replace

import pytest

import longee
from longee_workflow.pipeline.chunks import write_chunk
from longee_workflow.pipeline.manifest import Chunks
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.cells import cells_of
from longee_workflow.plans.rehearsal.replicates import Replicates
from longee_workflow.plans.rehearsal.storage import REHEARSAL_CHUNKS, stored_groups
from longee_workflow.plans.rehearsal.truth import truths_of
from longee_workflow.plans.results.fitting import fit_analysis
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import StoredFit

DESIGN = {
    "subjects": 60,
    "times": [1, 2],
    "means": {"a": 0, "b": [1, 3]},
    "sd": 1,
    "correlation": 0.5,
}
PLAN = f"""\
format: 1
data: {{file: data.csv}}
analyses:
  a: {{model: gee, id: id, formula: y ~ arm * C(time), contrast: {{arm: b, time: 2}}, versus: {{arm: a}}}}
simulation: {{design: {DESIGN}}}
"""
FURTHER = {"early": {"term": "arm[T.b]"}, "absent": {"term": "age"}}


@pytest.fixture
def plan():
    plan = Plan.of(PLAN, "plan.yaml")
    (analysis,) = plan.analyses
    return replace(plan, analyses=(replace(analysis, targets={**analysis.targets, **FURTHER}),))


def test_a_fit_stores_each_target_and_one_can_fail_alone(plan, tmp_path):
    trial = longee.simulate.trial(**DESIGN)
    trial.to_csv(tmp_path / "data.csv", index=False)
    fit_analysis(plan, plan.analyses[0], tmp_path / "data.csv", tmp_path, draws=False).save(
        tmp_path / "fit"
    )
    fit = StoredFit.load(tmp_path / "fit")
    gaps = trial.groupby(["time", "arm"], observed=True).y.mean().unstack().eval("b - a")
    assert fit.targets["early"].number("estimate") == pytest.approx(gaps[1])
    assert fit.target.number("estimate") == pytest.approx(gaps[2])
    assert (fit.failure, "no coefficient" in fit.targets["absent"].failure) == ("", True)


def test_a_replicate_has_a_row_and_a_truth_for_each_target(plan, tmp_path):
    (cell,) = cells_of(plan, tmp_path)
    truths = {name: truth.value for name, truth in truths_of(cell, "as designed").items()}
    assert truths == {"main": 3, "early": 1, "absent": None}
    paths = PlanPaths(root=tmp_path)
    rows = Replicates(plan, cell, tmp_path).rows(range(10))
    write_chunk(rows, {}, "f", paths.chunk("plan", "e", "f", "0-10"), REHEARSAL_CHUNKS)
    for name, truth in truths.items():
        (group,) = stored_groups(paths, "e", Chunks("f", 10, ["0-10"]), "as designed", name)
        if truth is None:
            assert group["failure"].null_count == 0
        else:
            assert group["estimate"].to_numpy().mean() == pytest.approx(truth, abs=0.3)
