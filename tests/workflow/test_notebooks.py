"""The notebooks under Jupyter, and the report step under a user's own settings."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest
import requests
from nbclient import NotebookClient
from requests.adapters import HTTPAdapter, Retry

from longee_studies.catalogue import STUDIES
from longee_workflow.reporting.opening import NoResultsError, open_studies, open_study
from project import ROOT, contents

PUBLISHED = "data/published"


def run_in_its_folder(path):
    """Run a notebook as Jupyter does, and return its outputs."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def add_a_broken_kernel(folder):
    kernel = {"argv": ["false"], "display_name": "The user's own", "language": "python"}
    write(folder / "kernels/python3/kernel.json", json.dumps(kernel))


@pytest.fixture(autouse=True)
def this_environments_kernel(monkeypatch, tmp_path):
    monkeypatch.delenv("JUPYTER_PATH", raising=False)
    for name in ("JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))


@pytest.fixture
def unpacked(finished, tmp_path):
    with zipfile.ZipFile(finished.root / "reports/quick/longee-artifact.zip") as archive:
        archive.extractall(tmp_path / "artifact")
    return tmp_path / "artifact"


def test_source_and_executed_notebooks_run_in_an_artifact_and_change_nothing(unpacked):
    before = contents(unpacked)
    source = json.dumps(run_in_its_folder(unpacked / "notebooks/ipw.ipynb"))
    assert "these are at the quick scale" in source
    executed = json.dumps(run_in_its_folder(unpacked / "reports/quick/index.ipynb"))
    for outputs in (source, executed):
        assert "<img" in outputs
    assert contents(unpacked) == before


def test_a_notebook_shows_what_there_is_or_says_what_to_run(unpacked, monkeypatch):
    monkeypatch.chdir(unpacked / "notebooks")
    (unpacked / "results/quick/dropout/run.json").unlink()
    runs = open_studies([STUDIES["ipw"], STUDIES["dropout"]], "paper", PUBLISHED)
    assert [results.study.name for results in runs] == ["ipw"]
    with pytest.raises(NoResultsError, match=r"no results yet.*`./reproduce dropout`"):
        open_study(STUDIES["dropout"], "paper", PUBLISHED)
    (unpacked / "results/quick/ipw/fits/indonesian.json").unlink()
    with pytest.raises(NoResultsError, match=r"Indonesian.*data_dir=FOLDER"):
        open_study(STUDIES["ipw"], "quick", PUBLISHED)


@pytest.mark.slow
def test_the_tutorial_recovers_the_true_effect(tmp_path):
    text = (ROOT / "notebooks/tutorial.ipynb").read_text(encoding="utf-8")
    write(tmp_path / "tutorial.ipynb", text.replace("replicates = 200", "replicates = 20"))
    outputs = run_in_its_folder(tmp_path / "tutorial.ipynb")
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    lower, upper = map(float, re.search(r"interval (\S+) to (\S+)\)", outputs[-1].text).groups())
    assert -6 < lower < -3 < upper < 0


def test_the_notebook_command_serves_jupyterlab_with_the_projects_kernel(tmp_path):
    add_a_broken_kernel(tmp_path)
    # The real script would rebuild .venv under the running tests, if it were out of date.
    write(tmp_path / "scripts/environment.sh", 'PATH="$VIRTUAL_ENV/bin:$PATH"')
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    script = shutil.copy(ROOT / "notebook", tmp_path)
    command = [script, "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
    environment = os.environ | {"JUPYTER_PATH": str(tmp_path), "VIRTUAL_ENV": sys.prefix}
    with subprocess.Popen(
        command, env=environment, stderr=subprocess.PIPE, encoding="utf-8"
    ) as lab:
        try:
            found = (
                re.search(r"(http://127.0.0.1:\d+)/lab\?(token=\w+)", line) for line in lab.stderr
            )
            address, token = next(filter(None, found)).groups()
            session = requests.Session()
            session.trust_env = False
            # The address is printed just before the server listens.
            session.mount(address, HTTPAdapter(max_retries=Retry(8, backoff_factor=0.1)))

            def get(path):
                return session.get(f"{address}/{path}?{token}", timeout=60)

            assert "<title>JupyterLab</title>" in get("lab").text
            assert get("api/contents/notebooks/tutorial.ipynb").json()["type"] == "notebook"
            kernel = get("api/kernelspecs").json()["kernelspecs"]["python3"]
            assert "ipykernel_launcher" in kernel["spec"]["argv"]
        finally:
            lab.terminate()
            lab.communicate()


@pytest.mark.slow
def test_a_report_is_the_same_under_the_users_own_settings(
    finished, rerunnable, tmp_path, monkeypatch
):
    own, temporary = tmp_path / "own", tmp_path / ("long" * 25)
    temporary.mkdir()
    add_a_broken_kernel(own)
    write(own / "profile_default/startup/move.py", "import os; os.chdir('/'); print('moved')")
    write(own / "matplotlibrc", "text.usetex: True\nno.such.key: 1\n")
    # matplotlib reads this one first, whatever the environment says.
    write(
        rerunnable.root / "matplotlibrc", "text.usetex: True\naxes.grid: True\nsavefig.bbox: tight"
    )
    for name in ("JUPYTER_PATH", "IPYTHONDIR", "MATPLOTLIBRC"):
        monkeypatch.setenv(name, str(own))
    monkeypatch.setenv("PYTHONSTARTUP", str(own / "profile_default/startup/move.py"))
    monkeypatch.setenv("MPLBACKEND", "no such backend")
    monkeypatch.setenv("TMPDIR", str(temporary))

    page = Path("reports/quick/ipw.html")
    (rerunnable.root / page).unlink()
    rerunnable.run(page)
    assert contents(rerunnable.root / "reports") == {
        name: content
        for name, content in contents(finished.root / "reports").items()
        if name.suffix != ".zip"
    }
