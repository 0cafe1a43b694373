import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import longee
from longee.analysis.models import MODELS
from longee.cli import main, terminal
from longee.cli.examples import example_of

FIT = "fit gee trial.csv 'y ~ arm + week' --id id --time week"


@pytest.fixture
def trial(cli):
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"id": np.repeat(range(60), 3), "week": [0, 1, 3] * 60})
    table["arm"] = np.where(table["id"] % 2, "a", "b")
    table["y"] = rng.normal(size=180) + np.repeat(rng.normal(size=60), 3)
    table["state"] = np.where(table["y"] > 0, "well", "ill")
    table["junk"] = ["?", *range(179)]
    table.to_csv("trial.csv", index=False)
    return table


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("model", MODELS)
def test_each_example_prints_the_fit_in_the_help_and_it_works(cli, model):
    made = cli(f"example {example_of(MODELS[model]).name}")
    command = made.out.splitlines()[-1].strip()
    assert "synthetic" in made.out
    assert set(pd.read_csv(f"{example_of(MODELS[model]).name}.csv")["source"]) == {"synthetic"}
    assert command in cli(f"fit {model} --help").out
    fit = cli(f"{command} --format json")
    assert fit.code == 0, fit.err
    assert all(se > 0 for se in strict_json(fit.out)["bse"].values())


@pytest.mark.parametrize("name", ["command-line.md", "files.md"])
def test_the_manual_runs(cli, pytestconfig, name):
    page = (pytestconfig.rootpath / "docs" / name).read_text(encoding="utf-8")
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).replace("\\\n", "")
    assert len(blocks.splitlines()) > 3
    for line in blocks.splitlines():
        outcome = cli(line)
        assert outcome.code == 0, (line, outcome.err)


def test_formats_agree_with_the_function(cli, trial):
    fit = longee.gee("y ~ arm + week", trial, id="id", time="week", corr="ar1", subtract_p=False)
    line = "fit gee trial.csv 'y ~ arm + week' --id ' ID' --time WEEK --corr ar1 --no-subtract-p"
    assert cli(line).out == f"{fit.summary()}\n"
    record = strict_json(cli(f"{line} --format json").out)
    assert (record["format"], record["converged"]) == (1, True)
    for name in ("params", "bse", "nuisance"):
        assert record[name] == pytest.approx(getattr(fit, name).to_dict(), rel=1e-12)
    assert cli(f"{line} --format csv --output out/fit.csv").out == ""
    written = pd.read_csv("out/fit.csv", index_col="term")
    pd.testing.assert_frame_equal(written.drop(columns="converged"), fit.tidy())


def test_covariance_formulas_and_replicates_reach_their_functions(cli, trial):
    line = (
        FIT.replace("gee", "mean-covariance") + " --lag-formula '~ lag' --variance-formula '~ arm'"
    )
    assert "log_variance[arm[T.b]]" in cli(line).out
    counts = longee.simulate.noisy_counts(200).eval("Again = x1 + sin(id * time)")
    counts.to_csv("counts.csv", index=False)
    fit = longee.count_error_gql("y ~ x1", counts, id="id", time="time", replicates={"x1": "Again"})
    line = "fit count-error counts.csv 'y ~ x1' --id id --time time --replicates x1=again --format json"
    assert strict_json(cli(line).out)["nuisance"] == pytest.approx(fit.nuisance.to_dict())


def test_a_wide_file_and_a_matrix(cli, trial):
    wide = trial.pivot(index=["id", "arm"], columns="week", values="y").add_prefix("Y_")
    wide.to_csv("wide.csv", sep=";", decimal=",")
    line = f"{FIT} --corr '1,.5,.5;.5,1,.5;.5,.5,1'"
    long = cli(line)
    assert long.code == 0
    assert cli(line.replace("trial.csv", "wide.csv") + " --wide y").out == long.out


@pytest.mark.parametrize("format", ["table", "json", "csv"])
def test_every_format_tells_the_event_and_a_failure_to_converge(cli, trial, format):
    line = (
        FIT.replace("y ~", "state ~")
        + f" --family binomial --corr ar1 --max-iter 1 --format {format}"
    )
    code, out, err = cli(line)
    assert code == 3
    assert "'well' counts as 1" in out + err
    if format == "json":
        record = strict_json(out)
        assert (record["converged"], record["bse"]["week"]) == (False, None)
    elif format == "csv":
        assert not pd.read_csv(io.StringIO(out))["converged"].any()
    else:
        assert "DID NOT CONVERGE" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (FIT.replace("trial", "absent"), "absent.csv cannot be read"),
        (FIT.replace("arm", "arms"), "Did you mean 'arm'?"),
        (FIT.replace("arm", "junk"), "in row 2, among numbers. Correct it; or give --missing '?'"),
        (FIT.replace("arm", "print(arm)"), "not allowed"),
        (FIT.replace("arm", "arm + ARM"), "both 'arm' and 'ARM'"),
        (FIT.replace("gee", "ipw") + " --dropout '~ print(y)'", "--dropout has 'print(y)'"),
        (FIT.replace("gee", "count-error") + " --error-variance week", "as in x=0.3"),
        (f"{FIT} --family binomal", "--family binomal is not known"),
        (f"{FIT} --corr '1,2;3'", "square matrix"),
        (f"{FIT} --levels arm", "as in arm=Placebo,Drug"),
        (f"{FIT} --contrast arm=a", "Give --versus"),
        (f"{FIT} --versus arm=a", "goes with --contrast"),
        (f"{FIT} --contrast arm --versus arm=b", "takes columns and values"),
        (f"{FIT} --ratios", "not log ratios"),
        (f"{FIT} --format xml", "--format"),
        (f"{FIT} --output x --report x", "overwrite the file of --output"),
        (f"{FIT} --output trial.csv/x", "cannot be written"),
        ("example cows", "no example"),
        ("example indonesian --output trial.csv", "left alone"),
    ],
)
def test_a_mistake_gives_one_message(cli, trial, line, message):
    code, out, err = cli(line)
    assert (code, out, len(err.splitlines())) == (1, "", 1)
    assert message in err


@pytest.mark.parametrize("flag", ["--output", "--report"])
def test_the_input_is_never_overwritten(cli, trial, flag):
    before = Path("trial.csv").read_bytes()
    os.symlink("trial.csv", "soft")
    os.link("trial.csv", "hard")
    for name in ("./trial.csv", "soft", "hard", "new/../trial.csv"):
        assert "would overwrite the input" in cli(f"{FIT} {flag} {name}").err
    assert Path("trial.csv").read_bytes() == before


def test_users_text_stays_text_and_the_report_stands_alone(cli, trial):
    label = "b[/red]<script>$\\x$\x1b[2J"
    trial["=1+1"] = trial["y"] ** 2
    # Times that all differ leave no correlation matrix to draw.
    odd = trial.assign(arm=trial["arm"].replace("b", label))
    pd.concat([odd] * 3).assign(week=np.arange(540.0)).to_csv("trial.csv", index=False)
    out = cli(FIT.replace("+ week", "+ `=1+1`") + " --format csv --report fit.html").out
    assert "\n'=1+1," in out
    assert "[/red]<script>" in out
    assert "\x1b" not in out
    page = Path("fit.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "is not drawn. A correlation matrix is shown for up to" in page
    assert page.count("<img") == page.count('<img alt="Plot: ') == 4
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}


def test_resampling_shows_progress_on_stderr(cli, trial, monkeypatch):
    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_LINES", 0)
    _, out, err = cli(f"{FIT} --se bootstrap --resamples 50 --format json")
    assert "Refitted 50 of 50" in err
    assert "bootstrap" in strict_json(out)["details"]["Standard errors"]


def test_inspect_counts_patterns_and_goes_on_past_a_bad_column(cli, trial):
    trial.drop(index=[2, 5, 7]).to_csv("trial.csv", index=False)
    code, out, err = cli("inspect trial.csv")
    assert "57 complete, 2 who drop out for good, 1 who return" in out
    assert re.findall(r"^    ([x.]+)  (\d+)", out, re.M) == [
        ("xxx", "57"),
        ("xx.", "2"),
        ("x.x", "1"),
    ]
    assert re.findall(r"longee fit (\S+)", out) == ["gee", "ipw", "mean-covariance"]
    assert (code, "'junk' has '?' in row 2" in err) == (1, True)


def test_other_packages_add_commands(cli, monkeypatch):
    def greet(name: str):
        print(f"hello {name}")

    entry = SimpleNamespace(name="greet", load=lambda: greet)
    monkeypatch.setattr(main, "entry_points", lambda group: {"longee.commands": [entry]}[group])
    assert cli("greet you").out == "hello you\n"


def test_help_does_not_import_pandas():
    code = "from longee.cli.main import run; run(['fit', 'gee', '--help'])"
    done = subprocess.run([sys.executable, "-X", "importtime", "-c", code], capture_output=True)
    assert b"--family" in done.stdout
    assert b"pandas" not in done.stderr


REAL_FITS = {
    "aids_cd4": "mean-covariance 'sqrt(cd4) ~ time + packs' --id id --time time",
    "amenorrhea": "ipw 'amenorrhea ~ dose * time' --id id --time time --family binomial "
    "--dropout '~ lag(amenorrhea)'",
    "cattle": "mean-covariance 'weight ~ group + poly(day, 3)' --id id --time day",
    "ctn0027_cocaine": "misreport 'self_report ~ arm' --id subject --time day --test urine --window 3",
    "ichs_250": "gee 'response ~ vita + age' --id id --family binomial --corr exchangeable",
    "imps": "ipw 'y ~ drug * time' --id id --time week --family binomial --dropout '~ lag(y)'",
    "indon_respir_275": "gee 'respirInfec ~ age' --id idnum --time visit --family binomial",
    "panss_subset150": "ipw 'panss ~ C(treat) + week' --id id --time week --dropout '~ lag(panss)'",
    "patents_168": "count-error 'patents ~ log_rd' --id firm --time year --error-variance log_rd=0.05",
    "toenail": "gee 'outcome ~ treatment * time' --id patientID --time visit --family binomial --corr ar1",
}


@pytest.mark.parametrize("name", REAL_FITS)
def test_real_files_are_inspected_and_fitted(cli, real_data, name):
    path = real_data(f"{name}.csv")
    pd.testing.assert_frame_equal(longee.read_table(path), pd.read_csv(path))
    model, arguments = REAL_FITS[name].split(" ", 1)
    seen = cli(f"inspect '{path}'")
    assert (seen.code, f"  {model}: " in seen.out) == (0, True)
    fit = cli(f"fit {model} '{path}' {arguments}")
    assert fit.code == 0, fit.err


def test_repeated_visits_are_named(cli, real_data):
    path = real_data("indon_respir_275.csv")
    line = f"fit gee '{path}' 'respirInfec ~ age' --id idnum --time visit --corr ar1"
    for message in (cli(f"inspect '{path}'").out, cli(line).err):
        assert "idnum 118 at visit 1 (row 501) repeats row 497" in message
