"""Dry runs, single jobs, --jobs, and a study outside the default run."""

import subprocess
import sys

import pytest

from project import Project, contents

COUNT_OPENS = """
import runpy, sys
def report(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".parquet"):
        print("opened", arguments[0])
sys.addaudithook(report)
runpy.run_module("snakemake", run_name="__main__")
"""

OPTIONAL_STUDY = """
from longee_workflow.declare import Study
from longee_studies.ipw.study import STUDY as IPW

STUDY = Study(
    name="extra", module=__name__, title="Extra", experiments=(IPW.experiment("shift"),), exhibits=(),
    optional=True,
)
"""


def test_a_dry_run_plans_to_replace_a_damaged_chunk_and_changes_nothing(rerunnable):
    root = rerunnable.root
    cut = next(root.glob("results/quick/dropout/replicates/*/*/*.parquet"))
    cut.write_bytes(cut.read_bytes()[:-100])
    (cut.parent / ".chunk.partial").touch()
    lock = root / ".snakemake/locks/0.output.lock"
    lock.parent.mkdir(exist_ok=True)
    lock.touch()
    before = contents(root)
    planned = rerunnable.planned()
    assert planned.count("/simulate/") == 1
    assert f"{cut.parent.name}/{cut.stem}" in planned
    assert contents(root) == before
    assert lock.exists()


def test_a_job_opens_no_other_chunk(rerunnable):
    own = next(rerunnable.root.glob("results/quick/ipw/replicates/shift/*/*.parquet"))
    own.unlink()
    arguments = rerunnable.command(
        own.relative_to(rerunnable.root),
        "--mode=remote",
        "--cores=1",
        "--allowed-rules",
        "simulate",
    )[3:]
    output = subprocess.check_output(
        [sys.executable, "-c", COUNT_OPENS, *arguments],
        cwd=rerunnable.root,
        env=rerunnable.environment,
        encoding="utf-8",
    )
    assert own.exists()
    assert [
        line for line in output.splitlines() if "opened" in line and "/shift/" not in line
    ] == []


@pytest.mark.slow
def test_one_job_means_one_at_a_time(tmp_path):
    targets = [f"data/prepared/quick/{name}.csv" for name in ("cattle", "panss")]
    output = Project.fresh(tmp_path / "longee").run(*targets, "-j", 1)
    assert output.count("Execute 1 jobs") == 2


@pytest.mark.slow
def test_an_optional_study_is_only_a_target_of_its_own(tmp_path):
    project = Project.fresh(tmp_path / "longee")
    project.is_edited = True
    with (project.root / "src/longee_studies/catalogue.py").open("a", encoding="utf-8") as file:
        file.write(OPTIONAL_STUDY + 'STUDIES["extra"] = STUDY')
    (project.root / "notebooks/extra.ipynb").touch()
    assert "/extra" not in project.planned("artifact")
    own = project.planned("extra").splitlines()
    assert [step.split("/")[2:4] for step in own] == [
        [step, "extra"] for step in ("simulate", "summarise", "report")
    ]
