"""An artifact of an earlier release verifies with this one.

format1/artifact.tar.xz is from `./reproduce artifact --config scale=quick replicates=3` at commit
f3e766d. To keep it small it has only the replicates, summaries, manifests and ledgers, and one
synthetic data set. Those files and their lines of SHA256SUMS are as that release wrote them.
format2/artifact.tar.xz is the same from commit 70951ff. plan1/artifact.tar.xz is that of a plan of
format 1 on a synthetic trial, from version 0.3.0, without its notebook.
"""

import hashlib
import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from longee.cli.main import build_app
from longee_workflow.reporting.ledger import COLUMNS, read_ledger


def unpacked(sample, folder):
    with tarfile.open(Path(__file__).parent / sample / "artifact.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def old(tmp_path):
    return unpacked("format1", tmp_path / "old")


def rewrite(folder, name, text):
    """Change a file, and its checksum with it."""
    path, sums = folder / name, folder / "SHA256SUMS"
    before = hashlib.sha256(path.read_bytes()).hexdigest().encode()
    path.write_bytes(text.encode())
    sums.write_bytes(
        sums.read_bytes().replace(before, hashlib.sha256(text.encode()).hexdigest().encode())
    )


def describe(folder, **changes):
    about = json.loads((folder / "artifact.json").read_bytes())
    rewrite(folder, "artifact.json", json.dumps(about | changes))


def verify(folder):
    packed = shutil.make_archive(str(folder), "zip", folder)
    return CliRunner().invoke(build_app(), ["verify", packed, "--sample", "1"])


def test_it_verifies_and_says_what_was_not_recomputed(old):
    done = verify(old)
    assert done.exit_code == 0, done.output
    assert "Recomputed misreport: the summaries of as_printed, as_described" in done.output
    assert "Not recomputed in misreport, since the code that made them has changed" in done.output
    assert "scripts/make_venv.py" in done.output


def test_a_changed_summary_is_caught_although_its_checksum_was_fixed(old):
    describe(old, studies=["misreport"])
    name = "results/quick/misreport/summary.csv"
    summary = pd.read_csv(old / name, dtype=str)
    summary.loc[0, "mean"] = "-0.5"
    rewrite(old, name, summary.to_csv(index=False))
    done = verify(old)
    assert done.exit_code == 1
    assert "DIFFERS misreport/as_printed, summary" in done.output
    assert "Not verified: 1 difference " in done.output


def test_a_changed_verdict_is_caught_by_the_studys_own_ledger(old):
    describe(old, studies=["dropout"])
    name = "reports/quick/claims.csv"
    rewrite(
        old, name, (old / name).read_text(encoding="utf-8").replace(",differs,", ",reproduced,")
    )
    assert "DIFFERS dropout, ledger" in verify(old).output


def test_replicates_from_withheld_data_are_not_missed(old):
    sums = old / "SHA256SUMS"
    shutil.rmtree(old / "results/quick/ipw/replicates/masks")
    sums.write_bytes(
        b"".join(line for line in sums.read_bytes().splitlines(True) if b"/masks/" not in line)
    )
    describe(old, studies=["ipw"])
    assert verify(old).exit_code == 1
    describe(old, withheld={"indonesian": {"file": "ichs_250.csv", "sha256": "0"}})
    assert verify(old).exit_code == 0


def test_its_ledger_opens_with_todays_columns(old):
    ledger = read_ledger(old / "reports/quick/claims.csv")
    assert (list(ledger), len(ledger)) == (COLUMNS, 1244)


def test_format_2_verifies_and_its_ledger_opens_without_causes(tmp_path):
    folder = unpacked("format2", tmp_path / "old")
    done = verify(folder)
    assert done.exit_code == 0, done.output
    assert (
        "Recomputed count_error: the summaries of tables, readings, extensions, draws"
        in done.output
    )
    ledger = read_ledger(folder / "reports/quick/claims.csv")
    assert (list(ledger), len(ledger), set(ledger.cause)) == (COLUMNS, 1250, {""})

    describe(folder, studies=["dropout"])
    name = "reports/quick/claims.csv"
    text = (folder / name).read_text(encoding="utf-8")
    rewrite(folder, name, text.replace(",differs,", ",reproduced,"))
    assert "DIFFERS dropout, ledger" in verify(folder).output


def test_a_plans_artifact_refits_and_recomputes_its_simulation(tmp_path):
    folder = unpacked("plan1", tmp_path / "old")
    done = verify(folder)
    assert done.exit_code == 0, done.output
    assert "Refitted 'weighted'" in done.output
    assert "Recomputed simulation.csv from every stored replicate" in done.output

    text = (folder / "estimates.csv").read_text(encoding="utf-8")
    rewrite(folder, "estimates.csv", text.replace(",1.05", ",1.15"))
    assert verify(folder).exit_code == 1
