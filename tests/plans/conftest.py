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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "ran" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("plans"))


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
