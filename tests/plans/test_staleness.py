"""Only content decides what a plan computes again."""

import json
import os
import shutil
import zipfile
from dataclasses import replace

import pytest

from longee.errors import LongeeError
from longee_workflow.pipeline import imports
from longee_workflow.pipeline.digest import file_digest
from longee_workflow.plans.language import libraries
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.running.run import run_plan
from longee_workflow.plans.running.schedule import request_for

PLAN = """\
format: 1
data: {file: data.csv}
analyses:
  model: {model: gee, id: id, formula: y ~ arm, term: arm}
  function: {function: mine:fit}
simulation:
  design: {subjects: 20, times: [1], means: {a: 0, b: 1}, sd: 1}
"""


def keys_in(folder):
    """What names each analysis's fit and its replicates, as a new process would find them."""
    for cached in (file_digest, imports.imported_names, imports.module_file):
        cached.cache_clear()
    libraries._distributions_by_package.cache_clear()
    request = request_for(Plan.of(PLAN, "plan.yaml"), folder, folder / "results", simulates=True)
    cells = dict(zip(("model trials", "function trials"), request.cells.values(), strict=True))
    return request.fits | cells | {"fingerprint": request.fingerprint}


def changed(before, folder):
    return {name for name, key in keys_in(folder).items() if key != before[name]}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data.csv").touch()
    (tmp_path / "mine.py").touch()
    return tmp_path


@pytest.mark.parametrize(
    ("library", "redone"),
    [
        ("matplotlib", {"model", "function"}),
        ("pyreadstat", {"model", "function"}),
        ("scipy", {"model", "function", "model trials", "function trials"}),
        ("snakemake", set()),
    ],
)
def test_an_upgrade_redoes_only_what_it_can_change(library, redone, folder, upgrade):
    before = keys_in(folder)
    upgrade(library)
    assert changed(before, folder) == redone


@pytest.mark.parametrize("line", ["import kit.tools.sums", "from kit.tools.sums import add"])
@pytest.mark.parametrize("edited", ["kit/__init__.py", "kit/tools/__init__.py", "constants.py"])
def test_a_packages_init_counts_with_what_it_imports(line, edited, folder):
    (folder / "kit/tools").mkdir(parents=True)
    files = {"mine.py": line, "kit/__init__.py": "import constants", "kit/tools/sums.py": "add = 1"}
    for name, text in (files | {"kit/tools/__init__.py": "", "constants.py": ""}).items():
        (folder / name).write_text(text, encoding="utf-8")
    before = keys_in(folder)
    with (folder / edited).open("a", encoding="utf-8") as file:
        file.write("\nSCALE = 100\n")
    assert changed(before, folder) == {"function", "function trials", "fingerprint"}


def install(site, name, version, requires=""):
    shutil.rmtree(site / f"{name}-{version - 1}.dist-info", ignore_errors=True)
    about = site / f"{name}-{version}.dist-info"
    about.mkdir(parents=True)
    metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}"
    (about / "METADATA").write_text(metadata, encoding="utf-8")
    (about / "RECORD").write_text(f"{name}.py,,\n", encoding="utf-8")
    (site / f"{name}.py").touch()
    libraries.installed_version.cache_clear()


@pytest.mark.parametrize("change", ["fitter", "solver", "loose"])
def test_a_functions_libraries_count_with_those_that_they_require(
    change, folder, tmp_path_factory, monkeypatch
):
    site = tmp_path_factory.mktemp("site")
    install(site, "fitter", 1, "Requires-Dist: solver\n")
    install(site, "solver", 1)
    (site / "loose.py").touch()
    monkeypatch.syspath_prepend(site)
    (folder / "mine.py").write_text("import json, fitter, loose", encoding="utf-8")
    before = keys_in(folder)
    if change == "loose":
        (site / "loose.py").write_text("SCALE = 2", encoding="utf-8")
    else:
        install(site, change, 2, "Requires-Dist: solver\n" if change == "fitter" else "")
    assert changed(before, folder) == {"function", "function trials"}


def test_dates_and_snakemakes_own_records_decide_nothing(ran, tmp_path):
    folder = replace(ran, root=shutil.copytree(ran.root, tmp_path / "copy"))
    shutil.rmtree(folder.results / ".snakemake")
    files = [path for path in folder.results.rglob("*") if path.is_file()]
    # Each step's outputs become older than its inputs, some of which lie in the future.
    for path in files:
        year = 2100 if "fits" in path.parts else 2010 if path.suffix in (".json", ".csv") else 2000
        os.utime(path, ((year - 1970) * 3.15e7,) * 2)
    done = folder.run("artifact")
    assert (done.returncode, "FAILED" in done.stdout) == (3, True), done.stderr
    assert "from an earlier run" not in done.stdout
    assert "Nothing to be done" in (folder.results / "logs/snakemake.log").read_text("utf-8")

    # An old date hides no edit.
    estimates = folder.results / "estimates.csv"
    content = estimates.read_bytes()
    estimates.write_bytes(content.replace(b",180,", b",181,"))
    os.utime(estimates, (0, 0))
    done = folder.run("--until", "summarise")
    assert estimates.read_bytes() == content, done.stderr
    assert done.returncode == 3


@pytest.mark.parametrize("stored", ["fits/*", "record.json", "request.json", "costs.json"])
def test_a_file_of_a_later_release_is_refused_by_name_and_kept(stored, ran, tmp_path):
    root = shutil.copytree(ran.root, tmp_path / "copy")
    results = root / "plan-results/stored"
    path = next(results.glob(stored), results / stored)
    path.write_text('{"format": 99}', encoding="utf-8")
    with pytest.raises(LongeeError, match=f"{path.name} has format version 99"):
        run_plan(root / "plan.yaml", [])
    assert path.read_text(encoding="utf-8") == '{"format": 99}'


def test_every_stored_file_has_a_version(ran, rehearsed):
    files = [*ran.results.glob("stored/**/*.json"), *rehearsed.results.glob("stored/**/*.json")]
    assert {"fits", "truths", "stamps", "stored"} == {path.parent.name for path in files}
    assert all(json.loads(path.read_bytes())["format"] >= 1 for path in files)


def test_the_artifact_names_the_versions_that_computed_its_results(ran, tmp_path):
    folder = replace(ran, root=shutil.copytree(ran.root, tmp_path / "copy"))
    path = next(folder.results.glob("stored/fits/*"))
    fit = json.loads(path.read_bytes())
    assert {"longee", "Python", "numpy", "scipy", "pandas"} <= fit["versions"].keys()
    path.write_text(json.dumps(fit | {"versions": {"longee": "0.0.9"}}), encoding="utf-8")
    folder.run("artifact", "--touch", "--until", "fit")
    folder.run("artifact")
    with zipfile.ZipFile(folder.results / "artifact.zip") as archive:
        assert "longee==0.0.9" in archive.read("versions.txt").decode().split()
        assert "longee 0.0.9 and " in archive.read("index.html").decode()
