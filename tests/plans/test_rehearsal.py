"""A plan's simulation: one whole run, and its steps in this process."""

import shutil
import zipfile
from importlib.resources import files

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import stats
from typer.testing import CliRunner

from longee.cli.examples import REHEARSALS
from longee.cli.main import build_app
from longee.errors import InputError
from longee_workflow.plans.artifact.verify_rehearsal import rehearsal_differences
from longee_workflow.plans.language.checking import check_without_data
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.cells import cells_of
from longee_workflow.plans.rehearsal.pilot import time_cells
from longee_workflow.plans.rehearsal.replicates import Replicates
from longee_workflow.plans.rehearsal.steps import write_span, write_tables
from longee_workflow.plans.report.rehearsal import Rehearsed
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import Costs, RunRecord
from longee_workflow.plans.running.schedule import PlanSchedule, request_for
from project import ROOT

OWN_DESIGN = """\
format: 1
analyses:
  own: {function: mine:by_hand, truth: 1}
simulation:
  replicates: 30
  design: {function: mine:draw, subjects: 20}
  vary: {effect: [1]}
"""

DRAW = """
import numpy as np, pandas as pd

def draw(rng, subjects, effect):
    arm = np.arange(subjects) % 2
    return pd.DataFrame({"arm": arm, "y": effect * arm + rng.standard_normal(subjects)})
"""


def schedule_of(text, folder, **config):
    plan = Plan.of(text, "plan.yaml")
    request = request_for(plan, folder, folder / "plan-results", fits=False, simulates=True)
    return plan, PlanSchedule(request, folder / "plan-results", config)


def rehearse(text, folder, **config):
    """What the jobs would do, in this process."""
    plan, schedule = schedule_of(text, folder, **config)
    check_without_data(plan)
    for path in (one for one in schedule.chunk_files if not one.exists()):
        write_span(plan, folder, schedule.paths, *path.parts[-3:-1], path.stem)
    return Rehearsed(plan, write_tables(plan, schedule.request, folder, schedule.paths))


@pytest.fixture
def text(rehearsed):
    return (rehearsed.root / "plan.yaml").read_text(encoding="utf-8")


@pytest.fixture
def own(rehearsed, tmp_path):
    source = (rehearsed.root / "mine.py").read_text(encoding="utf-8")
    (tmp_path / "mine.py").write_text(source + DRAW, encoding="utf-8")
    return tmp_path


def replicates_of(folder):
    cells = cells_of(Plan.read(folder / "plan.yaml"), folder)
    stored = folder / "plan-results/stored/replicates"
    return {x.analysis.name: pd.read_parquet(stored / x.experiment) for x in cells}


def test_without_its_data_a_plan_is_simulated_and_says_how_long(rehearsed):
    assert "later.csv does not exist yet, so only the simulation runs" in rehearsed.done.stderr
    assert "The simulation should take about" in rehearsed.done.stderr
    assert not (rehearsed.results / "estimates.csv").exists()
    assert "It needs more than 12 subjects" in (rehearsed.results / "sample_size.csv").read_text(
        "utf-8"
    )


def test_all_analyses_see_the_same_trials_and_failures_are_counted(rehearsed):
    gee, by_hand = replicates_of(rehearsed.root).values()
    fitted = by_hand.failure.isna()
    assert set(by_hand.failure.dropna()) == {"ValueError: <i>unlucky</i>"}
    assert by_hand.estimate[fitted].tolist() == pytest.approx(gee.estimate[fitted].tolist())
    table = pd.read_csv(rehearsed.results / "simulation.csv", index_col=["analysis", "effect"])
    assert table.truth.tolist() == [0.5, 0.5, 0, 0]
    for (effect, trials), truth in zip(by_hand.groupby("effect"), (0.5, 0), strict=True):
        row, reach = table.loc["own", effect], stats.t.ppf(0.9, 4) * trials.std_error
        assert 0 < row.failed == trials.failure.count() < row.replicates == 20
        assert 0 < row.warned == trials.warnings.count()
        assert row.power == (trials.estimate.abs() > reach).sum() / 20
        covered = ((trials.estimate - truth).abs() <= reach).sum()
        assert row.coverage == pytest.approx(covered / (20 - row.failed))


def test_the_report_opens_with_the_answer_and_fits_a_phone(rehearsed, browser):
    page = browser.new_page()
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((rehearsed.results / "index.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert "do not show how many subjects give the primary analysis 99%" in page.inner_text(".lead")
    assert "<i>unlucky</i>" in page.text_content("main")
    fingerprint = Plan.read(rehearsed.root / "plan.yaml").fingerprint(rehearsed.root)
    assert fingerprint in page.inner_text(".protocol")


def test_other_chunks_and_later_replicates_give_the_same_bytes(rehearsed, text, tmp_path):
    shutil.copy(rehearsed.root / "mine.py", tmp_path)
    rehearse(text.replace("replicates: 20", "replicates: 9"), tmp_path, chunk_size=4)
    _, schedule = schedule_of(text, tmp_path)
    new = {one.stem for one in schedule.chunk_files if not one.exists()}
    assert new == {"000009-000020"}
    rehearse(text, tmp_path)
    for name in ("simulation.csv", "sample_size.csv"):
        ours = (tmp_path / "plan-results" / name).read_bytes()
        assert ours == (rehearsed.results / name).read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "chunks"),
    [
        ("own:", "renamed:", 0),
        ("truth: 0.5", "truth: 0.6", 0),
        ("replicates: 20", "replicates: 10", 0),
        ("[12]", "[12], sd: [1]", 0),
        ("[12]", "[16, 12]", 2),
        ("model: gee", "model: gee, corr: ar1", 1),
        ("{a: 0, b: 0.5}", "{b: 0.5, a: 0}", 2),
        ("alpha: 0.2", "alpha: 0.2\nseed: 3", 2),
    ],
)
def test_only_what_is_new_is_computed(rehearsed, text, old, new, chunks):
    assert old in text
    assert len(schedule_of(text.replace(old, new), rehearsed.root)[1].chunks_to_compute) == chunks


def test_verification_recomputes_what_needs_no_function(rehearsed):
    done = CliRunner().invoke(build_app(), ["verify", str(rehearsed.results / "artifact.zip")])
    assert done.exit_code == 0, done.output
    assert "replicates of 'primary', and its truth" in done.output
    assert "Not recomputed: the replicates of 'own'" in done.output


def test_verification_finds_changed_replicates(rehearsed, tmp_path):
    with zipfile.ZipFile(rehearsed.results / "artifact.zip") as archive:
        archive.extractall(tmp_path)
    for path in tmp_path.rglob("*.parquet"):
        table = pq.ParquetFile(path).read()
        moved = pa.array(table["estimate"].to_numpy() + 0.1)
        pq.write_table(table.set_column(2, "estimate", moved), path)
    paths, plan = PlanPaths(root=tmp_path), Plan.read(tmp_path / "plan.yaml")
    found = list(rehearsal_differences(plan, RunRecord.load(paths.record), paths, 1, 0, print, []))
    assert "simulation.csv (analysis primary): bias is stored" in found[0]
    assert "no effect, replicate" in found[-1]


def test_a_function_can_be_the_design(own):
    report = rehearse(OWN_DESIGN, own)
    (row,) = pd.read_csv(own / "plan-results/simulation.csv").to_dict("records")
    assert (row["design.effect"], row["effect"], row["truth"]) == (1, "as designed", 1)
    assert abs(row["bias"]) < 4 * row["bias_mcse"]
    assert report.headline[0].startswith(
        "With 20 subjects and effect = 1, the primary analysis has"
    )
    with (own / "mine.py").open("a", encoding="utf-8") as file:
        file.write("# An edit.")
    assert len(schedule_of(OWN_DESIGN, own)[1].chunks_to_compute) == 1
    with pytest.raises(InputError, match=r"line 3 .* must state its target's `truth`"):
        rehearse(OWN_DESIGN.replace(", truth: 1", ""), own)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"y":', '"z":', "'own' failed in all of the first 5 simulated trials.* AttributeError"),
        ("rng.standard", "np.random.default_rng().standard", "two different trials"),
        ("import numpy", "import absent, numpy", "cannot be loaded. ModuleNotFoundError"),
    ],
)
def test_the_first_replicates_stop_a_run_that_cannot_work(own, old, new, message):
    source = (own / "mine.py").read_text(encoding="utf-8")
    (own / "mine.py").write_text(source.replace(old, new), encoding="utf-8")
    plan, schedule = schedule_of(OWN_DESIGN, own)
    with pytest.raises(InputError, match=message):
        time_cells(plan, schedule.request, own, Costs())


def test_the_measured_costs_size_the_chunks_and_the_requests(own):
    _, schedule = schedule_of(OWN_DESIGN, own)
    ((name, fingerprint),) = schedule.request.cells.items()
    Costs(cells={fingerprint: {"seconds": 6, "mem_mb": 1000}}).save(schedule.paths.costs)
    _, schedule = schedule_of(OWN_DESIGN, own)
    assert schedule.chunks_to_compute == [60, 60, 60]
    assert schedule.memory(f"simulate/plan/{name}", 1) > 1500


@pytest.mark.parametrize(
    ("name", "truth"), list(zip(REHEARSALS, (-2.8, 0.15, -0.07, -3, -0.05), strict=True))
)
def test_the_examples_run(name, truth, tmp_path):
    path = tmp_path / "plan.yaml"
    assert CliRunner().invoke(build_app(), ["example", name, "--output", str(path)]).exit_code == 0
    text, plan = path.read_text(encoding="utf-8"), Plan.read(path)
    last = Replicates(plan, cells_of(plan, tmp_path)[-len(plan.analyses)], tmp_path)
    assert not next(last.rows([0])).failure
    report = rehearse(
        text.replace("replicates: 1000", "replicates: 2").split("  vary:")[0], tmp_path
    )
    assert {(one.designed["truth"], one.designed["failed"]) for one in report.lines} == {(truth, 0)}
    assert f"Each trial had {plan.simulation.design['subjects']} subjects" in next(report.methods())


@pytest.mark.parametrize(("name", "page"), [("depression", "rehearsal"), ("doses", "hypotheses")])
def test_the_manual_has_the_example(name, page):
    shipped = files("longee.cli.first_plan") / f"rehearsals/{name}-plan.yaml"
    assert shipped.read_text("utf-8") in (ROOT / f"docs/{page}.md").read_text("utf-8")


DECIDING = """\
format: 1
alpha: 0.4
analyses:
  main:
    model: gee
    id: id
    formula: y ~ arm * C(time)
    contrast: {arm: high, time: 1}
    versus: {arm: placebo}
    corr: exchangeable
    max_iter: 1
    fallback: [{max_iter: 50}]
hypotheses:
  high: {better: lower, margin: 0.2}
  low: {contrast: {arm: low, time: 1}, better: lower}
  late: {joint: arm, at: {time: 1}}
testing: [{bonferroni: [high, low]}, late]
simulation:
  replicates: 12
  design:
    {subjects: 45, times: [0, 1], means: {placebo: 0, low: 0, high: [0, -0.5]}, sd: 1, correlation: 0.5,
    retention: [1, 0.8]}
"""


def test_each_simulated_trial_goes_through_the_whole_decision(tmp_path):
    report = rehearse(DECIDING, tmp_path)
    results = tmp_path / "plan-results"
    table = pd.read_csv(results / "decisions.csv", index_col=["effect", "hypothesis"])
    rows = pd.concat(map(pd.read_parquet, results.rglob("*.parquet")))
    truths = {row["effect"]: row["truth"] for row in report.rows}
    assert truths == pytest.approx(
        {"as designed": -0.5, "no effect": 0, "at the margin": 0.2}, abs=1e-3
    )
    for effect, run in rows.groupby("effect"):
        high, low, late = (group.reset_index() for _, group in run.groupby("target", sort=False))
        high = stats.norm.cdf((high.estimate - 0.2) / high.std_error) < 0.1
        low = stats.norm.cdf(low.estimate / low.std_error) < 0.1
        late = high & low & (late.p_value < 0.4)
        expected = [high, low, late, high | low, late]
        assert list(table.power[effect]) == pytest.approx([np.mean(share) for share in expected])
        errors = high | low if effect == "at the margin" else low
        assert list(table.error_rate[effect]) == pytest.approx([errors.mean()] * 5)
    assert "by fallback 1 in 100.0%" in " ".join(report.verdicts[0]["remarks"])


def test_the_truth_of_a_rare_risk_ratio_is_exact_and_the_answer_names_it(tmp_path):
    text = """
format: 1
analyses:
  a: {model: gee, id: id, formula: y ~ arm, family: binomial, contrast: {arm: b}, versus: {arm: a},
    contrast_scale: ratio}
simulation:
  replicates: 2
  design: {subjects: 20000, times: [1], family: binomial, means: {a: 0.002, b: 0.0007}}
"""
    report = rehearse(text, tmp_path)
    assert report.rows[0]["truth"] == pytest.approx(0.35, rel=1e-4)
    assert report.headline[0].endswith("if the true ratio is 0.35")
