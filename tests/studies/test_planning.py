"""What makes a step run again, and what a plan refuses."""

import os
import sys
import tempfile
from dataclasses import replace

import pytest
import yaml

from longee_studies.catalogue import STUDIES
from longee_workflow.pipeline import digest, imports
from longee_workflow.pipeline.config import checked_config
from longee_workflow.pipeline.reproduction import Reproduction, declared_datasets
from longee_workflow.pipeline.worker import use_local_kernel_cache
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
    caches = (imports.module_file, imports.imported_names)
    monkeypatch.setattr(imports, "SOURCE", tmp_path)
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
    assert set(imports.modules_used(["longee_top.sub.main:run"])) == {"longee_top.sub.main", used}


@pytest.mark.parametrize(
    ("library", "matters"),
    [("numpy", True), ("scipy", True), ("pandas", True), ("matplotlib", False)],
)
def test_a_new_release_of_a_numerical_library_makes_new_chunks(library, matters, upgrade):
    def fingerprint():
        return plan().fingerprint(IPW, IPW.experiments[0])

    before = fingerprint()
    upgrade(library)
    assert (fingerprint() != before) == matters


def test_compiled_kernels_depend_on_their_compiler():
    setup = STUDIES["count_error"].experiments[0].setup
    names = (
        name for module in imports.modules_used([setup]) for name in imports.imported_names(module)
    )
    assert {"numba", "llvmlite"} <= digest.library_versions(names).keys()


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


def test_every_library_that_we_import_is_known_to_change_results_or_not():
    irrelevant = {
        "IPython",
        "ipykernel",
        "jsonschema",
        "nbformat",
        "packaging",
        "papermill",
        "pooch",
    }
    irrelevant |= {"rich", "rocrate", "ruamel", "snakemake", "snakemake_interface_common"}
    irrelevant |= {"traitlets", "typer", "yaml", "click"}
    modules = (
        ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)
        for path in ROOT.glob("src/**/*.py")
    )
    names = (imports.imported_names(module.removesuffix(".__init__")) for module in modules)
    packages = {name.partition(".")[0] for used in names for name in used}
    outside = {name for name in packages - sys.stdlib_module_names if not name.startswith("longee")}
    assert outside - irrelevant == digest.COMPUTING.keys() | digest.DRAWING.keys()


def test_a_report_depends_on_what_only_its_notebook_imports():
    used = imports.notebook_imports(ROOT / "notebooks/count_error.ipynb")
    assert {"longee_studies.count_error.slip", "longee_workflow.reporting.notebook"} <= set(used)


@pytest.mark.parametrize("obstacle", ["file", "link", "open folder"])
def test_anything_at_the_kernel_caches_name_is_passed_over(obstacle, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    usual = tmp_path / f"longee-kernels-{os.getuid()}-{os.uname().nodename}"
    if obstacle == "file":
        usual.touch()
    elif obstacle == "link":
        usual.symlink_to(tmp_path / "nowhere")
    else:
        usual.mkdir()
        usual.chmod(0o777)
    use_local_kernel_cache()
    assert os.path.isdir(os.environ["NUMBA_CACHE_DIR"])
    assert os.environ["NUMBA_CACHE_DIR"] != str(usual)
