"""Packing and verifying the artifact."""

import hashlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from rocrate.rocrate import ROCrate
from typer.testing import CliRunner

from longee import InputError
from longee.cli.main import build_app
from longee_studies.catalogue import STUDIES
from longee_workflow.artifact import unpack
from longee_workflow.artifact.pack import pack
from longee_workflow.artifact.verify import verify
from longee_workflow.pipeline.paths import Paths
from project import Project, tables

ZIP = "reports/quick/longee-artifact.zip"


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def unpacked(path, folder):
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    return folder


def repack(project, monkeypatch, studies=None, **changes):
    monkeypatch.chdir(project.root)
    config = yaml.safe_load((project.root / "config/config.yaml").read_text(encoding="utf-8"))
    config |= {"scale": "quick", "replicates": 3} | changes
    pack(Paths("quick").root, [STUDIES[name] for name in studies or ["ipw"]], config)
    return project.root / ZIP


def test_the_artifact_verifies_even_as_on_windows(finished):
    """There `os` has no user ids, and text is not UTF-8 unless a program says so."""
    program = (
        "import os, sys, warnings, pandas, numba; del os.getuid, os.uname;"
        "warnings.filterwarnings('error', category=EncodingWarning, module='longee');"
        "from longee.cli.main import run; run(sys.argv[1:])"
    )
    locale = {
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONIOENCODING": "cp1252",
    }
    command = [
        sys.executable,
        "-X",
        "warn_default_encoding",
        "-c",
        program,
        "verify",
        "--sample",
        "1",
    ]
    done = subprocess.run(
        [*command, finished.root / ZIP],
        env=finished.environment | locale,
        capture_output=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(b"the tables and the ledger") == 4
    assert b"Not recomputed" not in done.stdout


def test_only_what_changed_code_made_is_left_unjudged(rerunnable, monkeypatch):
    with (rerunnable.root / "src/longee_studies/ipw/tables.py").open("ab") as file:
        file.write(b"# Another release's.\n")
    table = rerunnable.root / "reports/quick/tables/ipw/shift.csv"
    table.write_bytes(table.read_bytes().replace(b"Bias", b"Offset"))
    gaps = []
    assert list(verify(repack(rerunnable, monkeypatch), STUDIES, 1, 0, print, gaps)) == []
    assert [gap.rpartition(": ")[2] for gap in gaps] == ["the tables and the ledger."]


def test_it_is_complete_and_names_no_machine(finished, tmp_path):
    files = contents(finished.root / ZIP)
    assert {"requirements.lock", "CITATION.cff", "REVIEWERS.md", "reports/quick/index.html"} <= set(
        files
    )
    assert {entry["file"] for entry in yaml.safe_load(files["codecheck.yml"])["manifest"]} <= set(
        files
    )
    assert all(
        f"`{name}`" in files["REVIEWERS.md"].decode() for name in files if name.endswith(".pdf")
    )
    crate = ROCrate(unpacked(finished.root / ZIP, tmp_path))
    assert crate.mainEntity.id == "Snakefile"
    assert {entity.id for entity in crate.data_entities} == set(files) - {
        "SHA256SUMS",
        "ro-crate-metadata.json",
    }
    made = [
        text
        for name, text in files.items()
        if name.startswith(("reports", "results", "REVIEWERS", "ro-"))
    ]
    assert not any(
        bytes(finished.root.parent) in text or b"/site-packages/" in text for text in made
    )
    host = re.compile(rf"\b{re.escape(socket.gethostname())}\b".encode())
    assert not host.search(
        files["REVIEWERS.md"] + files["artifact.json"] + files["ro-crate-metadata.json"]
    )


def test_packing_again_gives_the_same_bytes(finished, rerunnable, monkeypatch):
    studies = json.loads(contents(finished.root / ZIP)["artifact.json"])["studies"]
    assert (
        repack(rerunnable, monkeypatch, studies).read_bytes() == (finished.root / ZIP).read_bytes()
    )


@pytest.mark.slow
def test_the_unpacked_artifact_rebuilds_the_same_tables_from_its_replicates(
    rerunnable, monkeypatch, tmp_path
):
    project = Project(unpacked(repack(rerunnable, monkeypatch), tmp_path / "unpacked"))
    before = {name: text for name, text in tables(project.root).items() if "ipw" in name}
    os.remove(project.root / "reports/quick/tables/ipw/table1.csv")
    output = project.run("ipw")
    assert "Summarising ipw" in output
    assert "Simulating" not in output
    assert before.items() <= tables(project.root).items()


def test_a_changed_estimate_is_caught_although_its_checksum_was_fixed(
    rerunnable, monkeypatch, tmp_path
):
    folder = unpacked(repack(rerunnable, monkeypatch), tmp_path / "unpacked")
    (chunk,) = folder.glob("results/quick/ipw/replicates/theorems/*/*.parquet")
    old, table = hashlib.sha256(chunk.read_bytes()).hexdigest(), pq.read_table(chunk)
    estimates = table["estimate"].to_numpy().copy()
    estimates[0] += 0.01
    pq.write_table(table.set_column(5, "estimate", pa.array(estimates)), chunk)
    assert "does not match its checksum" in next(verify(folder, STUDIES, 1, 0, print))

    sums = folder / "SHA256SUMS"
    new = hashlib.sha256(chunk.read_bytes()).hexdigest()
    sums.write_bytes(sums.read_bytes().replace(old.encode(), new.encode()))
    changed = shutil.make_archive(str(tmp_path / "changed"), "zip", folder)
    done = CliRunner().invoke(build_app(), ["verify", changed, "--sample", "3"])
    assert done.exit_code == 1
    assert "checksum." not in done.output
    for place in (
        "ipw/theorems, summary (",
        "ipw/theorems (replicate 0;",
        "tables/ipw/performance.csv",
    ):
        assert place in done.output


def test_anonymous_removes_the_authors(rerunnable, monkeypatch):
    files = contents(repack(rerunnable, monkeypatch, anonymous=True))
    author = yaml.safe_load((rerunnable.root / "CITATION.cff").read_text(encoding="utf-8"))[
        "authors"
    ][0]["name"]
    assert not [name for name, text in files.items() if author.encode() in text]
    assert json.loads(files["artifact.json"])["commit"] is None


def test_real_data_and_its_rows_are_left_out_unless_asked(rerunnable, monkeypatch, tmp_path):
    # The stand-in plays a real file: only the manifest's word for it matters here.
    real = shutil.copy(
        rerunnable.root / "data/prepared/quick/indonesian.csv", tmp_path / "ichs_250.csv"
    )
    checksum = hashlib.sha256(real.read_bytes()).hexdigest()
    path = Paths("quick", rerunnable.root).manifest("ipw")
    manifest = json.loads(path.read_text(encoding="utf-8"))
    path.write_text(
        json.dumps(manifest | {"sources": {"indonesian": {"kind": "real", "digest": checksum}}}),
        encoding="utf-8",
    )

    def derived(files):
        return [name for name in files if re.search(r"indonesian|ichs_250|/masks/", name)]

    files = contents(repack(rerunnable, monkeypatch, data_dir=str(tmp_path)))
    assert derived(files) == []
    assert checksum in files["REVIEWERS.md"].decode()
    assert list(verify(rerunnable.root / ZIP, STUDIES, 1, 0, print)) == []
    files = contents(repack(rerunnable, monkeypatch, data_dir=str(tmp_path), include_data=True))
    assert len(derived(files)) == 4
    assert yaml.safe_load(files["config/config.yaml"])["data_dir"] == "data/real"


@pytest.mark.parametrize(
    ("name", "size", "mode", "message"),
    [
        ("../outside", 1, 0o100644, "would escape"),
        ("/absolute", 1, 0o100644, "would escape"),
        ("link", 1, 0o120777, "is a link"),
        ("large", 2**21, 0o100644, "exceeds 1 MiB"),
        ("plain", 1, 0o100644, "no SHA256SUMS"),
    ],
)
def test_a_bad_zip_is_refused(name, size, mode, message, tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "MAX_ENTRY_BYTES", 2**20)
    entry = zipfile.ZipInfo(name)
    entry.external_attr = mode << 16
    with zipfile.ZipFile(tmp_path / "bad.zip", "w") as archive:
        archive.writestr(entry, bytes(size))
    with pytest.raises(InputError, match=message):
        list(verify(tmp_path / "bad.zip", STUDIES, 1, 0, print))
