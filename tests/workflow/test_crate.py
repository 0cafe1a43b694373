"""The artifact's RO-Crate."""

import json
import subprocess
import zipfile

import pytest

from project import ROOT

VALIDATOR = ROOT / ".venvs/crate/bin/python"
METADATA = "ro-crate-metadata.json"


@pytest.fixture
def crate(finished, tmp_path):
    with zipfile.ZipFile(finished.root / "reports/quick/longee-artifact.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def validate(crate):
    command = [VALIDATOR, ROOT / "scripts/validate_crate.py", crate]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False)


def test_the_crate_has_the_version_that_its_profiles_are_built_on(crate):
    context = json.loads((crate / METADATA).read_bytes())["@context"]
    assert "https://w3id.org/ro/crate/1.1/context" in context


@pytest.mark.skipif(not VALIDATOR.exists(), reason=".ci/run builds the validator's environment")
def test_the_validator_passes_the_crate_and_fails_it_in_another_version(crate):
    done = validate(crate)
    assert done.returncode == 0, done.stderr
    sound = (crate / METADATA).read_bytes()
    (crate / METADATA).write_bytes(sound.replace(b'/ro/crate/1.1"', b'/ro/crate/1.3"'))
    assert "conformsTo" in validate(crate).stderr
