"""The whole workflow, at a tiny scale."""

import json

import pandas as pd
import pytest

from longee_studies.catalogue import STUDIES
from longee_workflow.reporting.ledger import COLUMNS, VERDICTS, read_ledger
from project import ROOT, Project

PAPERS = {name: study for name, study in STUDIES.items() if not study.optional}


def test_every_exhibit_is_saved_shown_and_says_which_data_it_used(finished):
    reports = finished.root / "reports" / "quick"
    for name, study in PAPERS.items():
        page = (reports / f"{name}.html").read_text(encoding="utf-8")
        present = json.loads(
            (finished.root / f"results/quick/{name}/run.json").read_text(encoding="utf-8")
        )["sources"]
        for exhibit in (one for one in study.exhibits if set(one.data) <= set(present)):
            assert f"<b>{exhibit.label}.</b>" in page
            if exhibit.is_figure:
                for form in ("png", "pdf"):
                    assert (reports / "figures" / name / f"{exhibit.name}.{form}").stat().st_size
                continue
            source = pd.read_csv(reports / "tables" / name / f"{exhibit.name}.csv").source[0]
            synthetic = (
                exhibit.also_simulated
                or not exhibit.data
                or any(present[d]["kind"] == "synthetic" for d in exhibit.data)
            )
            assert ("synthetic" in source.lower()) == synthetic
            assert "Data: " in (reports / "tables" / name / f"{exhibit.name}.tex").read_text(
                encoding="utf-8"
            )


def test_the_notebooks_run_without_stray_output(finished):
    for name in [*PAPERS, "index"]:
        cells = json.loads(
            (finished.root / f"reports/quick/{name}.ipynb").read_text(encoding="utf-8")
        )["cells"]
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        assert {output["output_type"] for output in outputs} == {"display_data"}, name


def test_the_ledger_is_complete_and_explains_itself(finished):
    ledger = read_ledger(finished.root / "reports/quick/claims.csv")
    assert list(ledger) == COLUMNS
    assert set(ledger.verdict) <= set(VERDICTS)
    assert not ledger.duplicated(["study", "exhibit", "quantity"]).any()
    assert (ledger.note[ledger.verdict != "reproduced"] != "").all()
    numbers = ledger[~ledger.quantity.str.startswith("Statement")]
    for study in PAPERS:
        printed = pd.read_csv(ROOT / f"data/published/{study}.csv", dtype=str)
        ours = numbers[numbers.study == study]
        assert sorted(zip(ours.exhibit, ours.published, strict=True)) == sorted(
            zip(printed.exhibit, printed.printed, strict=True)
        )


def test_the_run_ends_with_the_verdicts_and_stays_within_its_scale(finished):
    assert "needs-real-data" in finished.output
    assert "Overview: reports/quick/index.html" in finished.output
    for folder in ("reports", "results", "data/prepared"):
        assert [path.name for path in (finished.root / folder).iterdir()] == ["quick"]


def test_a_second_run_has_nothing_to_do(finished):
    assert "Nothing to be done" in finished.run()


def test_editing_an_estimator_reruns_only_what_depends_on_it(rerunnable):
    with (rerunnable.root / "src/longee/corrections/augmentation.py").open("a") as file:
        file.write("# edited\n")
    rerunnable.is_edited = True
    steps = rerunnable.planned().splitlines()
    assert any("simulate/ipw/theorems" in step for step in steps)
    assert [step for step in steps if "/ipw" not in step] == [
        "logs/quick/ledger",
        "logs/quick/report/index",
    ]
    assert not [step for step in steps if "/fit/" in step or "/prepare/" in step]


def test_a_bad_configuration_is_refused_by_name(tmp_path):
    output = Project.fresh(tmp_path / "longee").run("--dry-run", succeeds=False, sead=3)
    assert "'sead' is not a known key. Did you mean 'seed'?" in output


@pytest.mark.slow
def test_the_real_indonesian_data_reproduces_table_1(real_data, tmp_path):
    project, folder = Project.fresh(tmp_path / "longee"), real_data("ichs_250.csv").parent
    project.run("results/quick/ipw/claims.csv", data_dir=folder, replicates=10)
    table = read_ledger(project.root / "results/quick/ipw/claims.csv").query("exhibit == 'Table 1'")
    assert len(table) == 24
    assert set(table.verdict) <= {"reproduced", "inconclusive"}
