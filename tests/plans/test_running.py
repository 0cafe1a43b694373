"""One run of a plan: its results, its report and its artifact."""

import hashlib
import json
import re
import shutil
import zipfile
from dataclasses import replace

import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import longee
from longee.cli.main import build_app
from longee_workflow.pipeline.digest import file_digest
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.report.trial import TrialReport
from longee_workflow.plans.results.data_tables import data_tables
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import RunRecord

BROKEN = "<b>broken</b> $1$"
FORMULA = "change ~ (baseline + arm) * C(week)"


def longee_says(*arguments):
    file_digest.cache_clear()
    return CliRunner().invoke(build_app(), list(map(str, arguments)))


@pytest.fixture
def unpacked(ran, tmp_path):
    with zipfile.ZipFile(ran.results / "artifact.zip") as archive:
        archive.extractall(tmp_path / "artifact")
    return tmp_path / "artifact"


def verified(folder, *arguments):
    """As a forger would leave it, with every checksum made to fit."""
    sums = folder / "SHA256SUMS"
    names = [line[66:] for line in sums.read_text(encoding="utf-8").splitlines()]
    lines = (f"{hashlib.sha256((folder / n).read_bytes()).hexdigest()}  {n}\n" for n in names)
    sums.write_text("".join(lines), encoding="utf-8")
    return longee_says("verify", folder, *arguments)


@pytest.mark.parametrize(
    ("name", "model", "flags"),
    [("primary", "mmrm", []), ("severe at entry", "mmrm", ["--where", "baseline >= 18"])],
)
def test_the_estimates_are_those_of_the_shell(ran, name, model, flags):
    flags = [
        *flags,
        "--id=patient",
        "--time=week",
        "--contrast=arm=drug,week=8",
        "--versus=arm=placebo",
    ]
    done = longee_says("fit", model, ran.root / "plan-data.csv", FORMULA, *flags, "--format=json")
    (shell,) = json.loads(done.stdout)["tables"]["contrast"]
    for column in ("estimate", "std_error", "lower", "upper", "p_value"):
        assert ran.estimates.loc[name, column] == pytest.approx(shell[column], rel=1e-6)


def test_a_function_gives_a_t_interval(ran):
    last = longee.read_table(ran.root / "plan-data.csv").query("week == 8").groupby("arm").change
    own = ran.estimates.loc["own"]
    assert own.estimate == pytest.approx(last.mean()["drug"] - last.mean()["placebo"])
    assert own.upper - own.estimate == pytest.approx(stats.t.ppf(0.975, 100) * own.std_error)
    assert own.subjects == 180


def test_a_failed_analysis_is_a_row_and_the_others_finish(ran):
    assert list(ran.estimates.index[ran.estimates.estimate.isna()]) == [BROKEN]
    assert list(ran.estimates.failure.dropna().index) == [BROKEN]
    assert "must be between 0 and 1" in ran.estimates.failure[BROKEN]
    assert "FAILED" in ran.done.stdout
    assert "localrule" not in ran.done.stdout + ran.done.stderr
    assert "localrule" in (ran.results / "logs/snakemake.log").read_text(encoding="utf-8")


def test_nothing_is_written_outside_the_results(ran):
    outside = {one.name for one in ran.root.rglob("*") if ran.results not in one.parents}
    assert outside == {"home", "mine.py", "plan-data.csv", "plan-results", "plan.yaml"}


def test_only_the_screen_names_a_subject(ran, unpacked):
    assert "patient Subj 1 " in ran.done.stderr
    assert "The first is Subj 1." in ran.done.stderr
    texts = [one.read_text("utf-8", "replace") for one in unpacked.rglob("*") if one.is_file()]
    assert len(texts) > 10
    assert not [text for text in texts if re.search(r"Subj \d", text) or str(ran.root) in text]
    assert not [text for text in texts if "Plot: Pearson" in text or "Plot: Cook" in text]


def test_the_report_is_whole_offline_and_fits_a_phone(ran, browser):
    path, page, requests = ran.results / "index.html", browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(path.as_uri())
    assert requests == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.evaluate("[...document.images].every(image => image.alt && image.naturalWidth)")
    assert f"is {ran.estimates.estimate['primary']:.1f} (95%" in page.inner_text("main")
    assert page.locator(".forest circle").count() == len(ran.estimates) - 1
    assert f"Failed: {BROKEN}." in page.inner_text("main")
    assert page.inner_text("pre") == (ran.root / "plan.yaml").read_text(encoding="utf-8")
    assert hashlib.sha256((ran.root / "plan-data.csv").read_bytes()).hexdigest() in page.content()


def test_the_subjects_are_counted_and_averaged(ran):
    table = pd.read_csv(ran.root / "plan-data.csv").query("arm == 'drug'")
    _, drug = RunRecord.load(PlanPaths(root=ran.results).record).subjects["arms"]
    by_week = table.groupby("week").change
    assert drug["seen"] == by_week.count().tolist()
    assert drug["mean"] == pytest.approx(by_week.mean().tolist())
    assert drug["std_error"] == pytest.approx(by_week.sem().tolist())
    assert (drug["complete"], drug["left"]) == (drug["seen"][-1], 90 - drug["seen"][-1])


def test_a_second_run_refits_only_the_edited_analysis(ran, tmp_path):
    folder = replace(ran, root=shutil.copytree(ran.root, tmp_path / "moved"))
    before = {one: one.stat().st_mtime_ns for one in folder.results.glob("stored/fits/*")}
    folder.edit("family: binomial", "corr: ar1")
    done = folder.run()
    assert done.returncode == 0, done.stderr
    after = {one: one.stat().st_mtime_ns for one in folder.results.glob("stored/fits/*")}
    assert (len(after), after | before) == (len(before) + 1, after)
    assert folder.estimates.failure.isna().all()
    assert "artifact.zip is from an earlier run" in done.stdout


def test_without_the_data_verification_says_what_it_left(ran):
    done = longee_says("verify", ran.results / "artifact.zip")
    assert done.exit_code == 0, done.output
    assert "leaves out the data: the analyses 'primary', 'weighted'" in done.output


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("estimates.csv", ",180,", ",181,", "(analysis primary): subjects is stored as '181'"),
        ("plan.yaml", "week: 8", "week: 6", "The analyses have the fingerprint"),
        ("functions/mine.py", "== 8", "== 6", "The analyses have the fingerprint"),
        ("stored/record.json", '"format": 2', '"format": 9', "Upgrade longee"),
    ],
)
def test_a_changed_file_fails_although_its_checksum_fits(unpacked, name, old, new, message):
    text = (unpacked / name).read_text(encoding="utf-8")
    (unpacked / name).write_text(text.replace(old, new, 1), encoding="utf-8")
    done = verified(unpacked)
    assert done.exit_code == 1
    assert message in done.output


def test_a_changed_cell_of_data_fails(ran, unpacked, tmp_path):
    data = (ran.root / "plan-data.csv").read_text(encoding="utf-8")
    (tmp_path / "data.csv").write_text(data.replace("Subj 1,2,", "Subj 1,3,"), encoding="utf-8")
    done = verified(unpacked, "--data", tmp_path / "data.csv")
    assert done.exit_code == 1
    assert "data.csv is not the file that was analysed" in done.output


def test_refits_expose_a_consistent_forgery_and_run_no_function(ran, unpacked, monkeypatch):
    monkeypatch.setenv("NO_FUNCTION", "1")
    paths = PlanPaths(root=unpacked)
    record = RunRecord.load(paths.record)
    fits = record.load_fits(paths)
    target = fits["primary"].target
    target.numbers["p_value"] = repr(target.number("p_value") / 2)
    fits["primary"].save(paths.fit("plan", record.fits["primary"]))
    plan = Plan.read(unpacked / "plan.yaml")
    tables = TrialReport(plan, fits, record.subjects).table_files()
    for name, text in [*data_tables(plan, fits, record.subjects).items(), *tables]:
        (unpacked / name).write_text(text, encoding="utf-8")
    assert verified(unpacked).exit_code == 0
    done = verified(unpacked, "--data", ran.root / "plan-data.csv")
    assert "DIFFERS primary: p_value is stored as" in done.output
    assert "Not verified: 1 difference " in done.output
    assert done.output.count("Refitted") == len(ran.estimates) - 1
    assert "Not recomputed: 'own'" in done.output


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "hypotheses.csv",
            ",True,",
            ",False,",
            "(hypothesis works): rejected is stored as 'False'",
        ),
        ("index.html", "</b>: superior", "</b>: not superior", "does not show the decision"),
        ("plan.yaml", "better: lower", "better: higher", "The analyses have the fingerprint"),
    ],
)
def test_a_changed_decision_fails(unpacked, name, old, new, message):
    test_a_changed_file_fails_although_its_checksum_fits(unpacked, name, old, new, message)


@pytest.mark.slow
def test_a_fault_in_the_simulation_never_withholds_the_analysis(example):
    text = (example.root / "plan.yaml").read_text(encoding="utf-8").partition("  weighted:")[0]
    design = "{subjects: 20, times: [1, 2], means: {a: 0, b: 1}, sd: 1, correlation: 0}"
    (example.root / "plan.yaml").write_text(f"{text}simulation: {{design: {design}}}", "utf-8")
    done = example.run("artifact")
    assert done.returncode == 1
    assert "The data were analysed, but the simulation was left out" in done.stderr
    assert list(example.estimates.subjects) == [180]
    assert longee_says("verify", example.results / "artifact.zip").exit_code == 0


@pytest.mark.slow
def test_a_plan_with_no_grid_finds_its_size_and_verifies(example):
    analysis = "{model: gee, id: id, formula: y ~ arm, term: arm}"
    design = "{subjects: 20, times: [1], means: {a: 0, b: 0.8}, sd: 1}"
    simulation = f"{{replicates: 60, target_power: 0.8, design: {design}}}"
    text = f"format: 1\nanalyses: {{a: {analysis}}}\nsimulation: {simulation}"
    (example.root / "plan.yaml").write_text(text, encoding="utf-8")
    done = example.run("artifact")
    assert "Provisionally" in done.stderr
    # A normal test needs 49.
    assert 35 < pd.read_csv(example.results / "sample_size.csv").subjects.item() < 65
    assert longee_says("verify", example.results / "artifact.zip").exit_code == 0
