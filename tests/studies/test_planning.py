"""What makes a step run again, and what a plan refuses."""

from dataclasses import replace
from importlib import metadata

import pytest
import yaml

from longee_studies.catalogue import STUDIES
from longee_workflow.pipeline import digest
from longee_workflow.pipeline.config import checked_config
from longee_workflow.pipeline.reproduction import Reproduction, declared_datasets
from project import ROOT

IPW = STUDIES["ipw"]


def plan(**config):
    schema = (ROOT / "workflow/schemas/config.schema.yaml").read_text(encoding="utf-8")
    return Reproduction(
        "longee_studies", STUDIES, checked_config(config, yaml.safe_load(schema)), ROOT
    )


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A folder that takes the place of src/."""
    caches = (digest.module_file, digest._imports)
    monkeypatch.setattr(digest, "_SOURCE", tmp_path)
    for cache in caches:
        cache.cache_clear()
    yield tmp_path
    for cache in caches:
        cache.cache_clear()


@pytest.mark.parametrize(
    ("code", "used"),
    [
        ("from . import near", "longee_top.sub.near"),
        ("from .near import thing", "longee_top.sub.near"),
        ("from ..far import thing as other", "longee_top.far"),
        ("import os, longee_top.far as far", "longee_top.far"),
        ("def run():\n    if True: from .. import far", "longee_top.far"),
        ("try:\n    pass\nexcept OSError:\n    from longee_top import \\\n far", "longee_top.far"),
    ],
)
def test_every_form_of_import_is_followed(source, code, used):
    (source / "longee_top/sub").mkdir(parents=True)
    files = {"sub/main": code, "sub/near": "", "far": "", "sub/unused": ""}
    for name, text in files.items():
        (source / f"longee_top/{name}.py").write_text(text, encoding="utf-8")
    assert set(digest.modules_used(["longee_top.sub.main:run"])) == {"longee_top.sub.main", used}


@pytest.mark.parametrize(
    ("library", "matters"),
    [("numpy", True), ("scipy", True), ("pandas", True), ("matplotlib", False)],
)
def test_a_new_release_of_a_numerical_library_makes_new_chunks(library, matters, monkeypatch):
    def fingerprint():
        return plan().fingerprint(IPW, IPW.experiments[0])

    before = fingerprint()
    monkeypatch.setattr(digest, "_version", lambda n: "99" if n == library else metadata.version(n))
    assert (fingerprint() != before) == matters


def test_compiled_kernels_depend_on_their_compiler():
    setup = STUDIES["count_error"].experiments[0].setup
    assert {"numba", "llvmlite"} <= digest.library_versions(digest.modules_used([setup])).keys()


def test_two_studies_share_a_data_set_only_if_they_declare_the_same_one():
    twin = replace(IPW, name="twin")
    assert declared_datasets([IPW, twin]) == declared_datasets([IPW])
    other = replace(twin, datasets=(replace(IPW.dataset("indonesian"), make="other:make"),))
    with pytest.raises(ValueError, match=r"ipw and twin declare different .* 'indonesian'"):
        declared_datasets([IPW, other])


def test_a_job_asks_for_its_step_and_for_two_snakemake_processes():
    planned = plan()
    for step, cost in planned.costs.items():
        assert cost["mem_mb"] + 2 * 180 < planned.memory(step, 1) < planned.memory(step, 2)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"studies": "ipv"}, "studies names 'ipv'"),
        ({"data_dir": "nowhere"}, "data_dir 'nowhere' is no folder"),
    ],
)
def test_a_bad_configuration_is_refused_by_name(config, message):
    with pytest.raises(ValueError, match=message):
        plan(**config)
