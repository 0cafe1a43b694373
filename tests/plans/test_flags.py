"""Snakemake's own parser says what its flags mean, in all of its spellings."""

import pytest

from longee import InputError
from longee_workflow.pipeline.flags import PROFILES, parsed
from longee_workflow.plans.running.flags import INSPECTIONS, invocation, split_target


@pytest.fixture
def started(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    for name, text in (("mine", "cores: 37\nconfig: [chunk_size=5]"), ("quiet", "retries: 1")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "config.yaml").write_text(text, encoding="utf-8")
    (tmp_path / "settings.yaml").write_text("chunk_size: 5", encoding="utf-8")
    (tmp_path / "results").mkdir()
    return lambda text: invocation(None, text.split(), tmp_path / "results")


@pytest.mark.parametrize(
    "words", ["-n", "-pn", "-nkp", "--dry-run", "--dryrun", "--dry-r", "-e dryrun"]
)
def test_a_dry_run(words, started):
    assert started(words).is_dry_run


@pytest.mark.parametrize("words", ["--dag", "--summ", "-D", "--list-r", "--delete-all-output"])
def test_a_question_that_runs_no_job(words, started):
    assert started(words).only_inspects
    assert not started("-p --forceall").only_inspects
    assert all(hasattr(parsed([]), name) for name in INSPECTIONS.split())


@pytest.mark.parametrize(
    "words",
    [
        "-c37",
        "-pc 37",
        "--cores=37",
        "--core 37",
        "--profile mine",
        "--profile=mine",
        "--prof mine",
        "--workflow-profile mine",
        "--profile mine --profile quiet",
        "--profile mine/config.yaml",
    ],
)
def test_the_users_flags_and_profiles_outrank_ours(words, started):
    assert started(words).cores == 37


def test_ours_fills_in_what_the_users_profile_leaves_out(started, monkeypatch, tmp_path):
    assert (
        started("--profile quiet").cores == started("--profile none").cores == started("-p").cores
    )
    monkeypatch.setenv("SNAKEMAKE_PROFILE", str(tmp_path / "mine"))
    assert started("").cores == 37
    assert started("--profile quiet").cores != 37


@pytest.mark.parametrize(
    "words",
    ["-C chunk_size=5", "--config=chunk_size=5", "--configfile settings.yaml", "--profile mine"],
)
def test_the_configuration_comes_from_any_source(words, started):
    assert started(words).config == {"chunk_size": 5}


def test_slurm_is_our_profile_only_where_a_profile_is_meant(started):
    command = started("--executor slurm --prof=slurm").command
    assert command[-3:] == ["--executor", "slurm", f"--prof={PROFILES / 'slurm'}"]
    assert started("--profile slurm").cores is None


@pytest.mark.parametrize(
    ("words", "target", "rest"),
    [
        ("-n artifact", "artifact", "-n"),
        ("--config chunk_size=5 artifact", "artifact", "--config chunk_size=5"),
        ("artifact --until artifact", "artifact", "--until artifact"),
        ("--profile simulation", None, "--profile simulation"),
    ],
)
def test_a_targets_name_can_be_a_flags_value(words, target, rest):
    assert split_target(words.split()) == (target, rest.split())


def test_an_unknown_flag_gets_a_plain_error(started):
    with pytest.raises(InputError, match="unrecognized arguments: --corse"):
        started("--corse 2")
