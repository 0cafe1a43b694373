import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

from longee.cli.main import run
from project import ROOT

FURTHER = """\
  <b>broken</b> $1$: {model: gee, family: binomial}
  own: {function: mine:last_visit}
hypotheses:
  works: {better: lower}
"""

MINE = """
import os, warnings

def last_visit(table):
    if "NO_FUNCTION" in os.environ:
        raise SystemExit("A function ran.")
    warnings.warn(f"The first is {table.patient.iloc[0]}.")
    y = table[table.week == 8].groupby("arm", observed=True).change
    return {"estimate": y.mean().diff().iloc[1], "std_error": (y.sem() ** 2).sum() ** 0.5, "df": 100}
"""

REHEARSAL = """\
format: 1
alpha: 0.2
data: {file: later.csv}
analyses:
  primary: {model: gee, id: id, time: time, formula: y ~ arm, term: "arm[T.b]"}
  own: {function: mine:by_hand, truth: 0.5}
simulation:
  replicates: 20
  target_power: 0.99
  design: {times: [1, 2], means: {a: 0, b: 0.5}, sd: 1, correlation: 0.5}
  vary: {subjects: [12]}
"""

BY_HAND = """
import warnings

def by_hand(table):
    if table.y.iloc[0] > 0.7:
        raise ValueError("<i>unlucky</i>")
    if table.y.iloc[0] < -0.5:
        warnings.warn("It is low.")
    y = table.groupby("arm", observed=True).y
    return {"estimate": y.mean().diff().iloc[1], "std_error": (y.sem() ** 2).sum() ** 0.5, "df": 4}
"""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture, group in (("ran", "plans"), ("rehearsed", "rehearsals")):
            if fixture in item.fixturenames:
                item.add_marker(pytest.mark.xdist_group(group))


@dataclass
class Folder:
    root: Path

    def run(self, *arguments):
        """`longee run plan.yaml` in a process of its own, with an empty home."""
        environment = {key: one for key, one in os.environ.items() if not key.startswith("XDG")}
        return subprocess.run(
            [
                sys.executable,
                "-c",
                "from longee.cli.main import run; run()",
                "run",
                "plan.yaml",
                *arguments,
            ],
            cwd=self.root,
            env=environment | {"HOME": str(self.root / "home"), "PYTHONPATH": str(ROOT / "src")},
            capture_output=True,
            encoding="utf-8",
            check=False,
        )

    @property
    def results(self):
        return self.root / "plan-results"

    @property
    def estimates(self):
        return pd.read_csv(self.results / "estimates.csv", index_col="analysis")

    def edit(self, old, new, name="plan.yaml"):
        text = (self.root / name).read_text(encoding="utf-8")
        assert old in text
        (self.root / name).write_text(text.replace(old, new, 1), encoding="utf-8")


def example_in(root):
    with pytest.raises(SystemExit, match="0"):
        run(["example", "plan", "--output", str(root / "plan.yaml")])
    return Folder(root)


@pytest.fixture
def example(tmp_path):
    return example_in(tmp_path)


@pytest.fixture(scope="session")
def ran(tmp_path_factory):
    """The manual's example, run once with a failing analysis, a function and ids that stand out."""
    folder = example_in(tmp_path_factory.mktemp("plan"))
    table = pd.read_csv(folder.root / "plan-data.csv")
    table["patient"] = "Subj " + table["patient"].astype(str)
    table.to_csv(folder.root / "plan-data.csv", index=False)
    with (folder.root / "plan.yaml").open("a", encoding="utf-8") as file:
        file.write(FURTHER)
    (folder.root / "mine.py").write_text(MINE, encoding="utf-8")
    (folder.root / "home").mkdir()
    folder.done = folder.run("artifact")
    assert folder.done.returncode == 3, folder.done.stderr
    return folder


@pytest.fixture(scope="session")
def rehearsed(tmp_path_factory):
    """A small simulation, run once before its data exist, with a function that sometimes fails."""
    folder = Folder(tmp_path_factory.mktemp("rehearsal"))
    (folder.root / "plan.yaml").write_text(REHEARSAL, encoding="utf-8")
    (folder.root / "mine.py").write_text(BY_HAND, encoding="utf-8")
    folder.done = folder.run("artifact")
    assert folder.done.returncode == 0, folder.done.stderr
    return folder
