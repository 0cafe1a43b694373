"""Files in the shapes that trials deliver reach the fit of the plain table, and its further tables."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import longee
from longee.cli.flags import as_flags
from longee.simulate.exports import adam, plain_trial, redcap


@pytest.fixture
def trial(cli):
    table = plain_trial(np.random.default_rng(0))
    table.to_csv("trial.csv", index=False)
    return table.assign(drug=table["arm"] == "Drug")


def record(outcome):
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out, parse_constant=pytest.fail)


def assert_same_fit(found, fit):
    for name in ("params", "bse"):
        assert list(found[name].values()) == pytest.approx(list(getattr(fit, name)), rel=1e-8)


@pytest.mark.parametrize(
    ("name", "formula", "corr"),
    [
        ("adam", "score ~ drug * C(week)", "unstructured"),
        ("redcap", "score ~ age + drug * C(week)", "exchangeable"),
    ],
)
def test_the_command_in_the_manual_gives_the_right_fit(
    cli, trial, pytestconfig, name, formula, corr
):
    command = cli(f"example {name}").out.splitlines()[-1].strip()
    page = (pytestconfig.rootpath / "docs" / "files.md").read_text(encoding="utf-8")
    assert command in re.sub(r"\\\n +", "", page)
    found = record(cli(f"{command} --format json"))
    assert_same_fit(found, longee.gee(formula, trial, id="id", time="week", corr=corr))
    assert found["warnings"] == []


def with_derived_rows(table):
    derived = table[table["AVISITN"] == 12].assign(DTYPE="LOCF", AVAL=99)
    unflagged = table[table["AVISITN"] == 4].assign(AVAL=99)
    return pd.concat([table.assign(ANL01FL="Y"), derived.assign(ANL01FL="Y"), unflagged])


def with_instruments(table):
    events = table[["record_id", "redcap_event_name"]].head(9)
    repeats = events.assign(redcap_repeat_instrument="adverse_event", redcap_repeat_instance=1)
    return pd.concat([table, repeats])


def shapes():
    plain = plain_trial(np.random.default_rng(0)).drop(columns=["age", "weight"])
    words = {0: "Start", 4: "Early, on drug", 8: "Late", 12: "End"}
    wide = plain.pivot(index=["id", "arm"], columns="week", values="score")
    return {
        "adam": (with_derived_rows(adam(np.random.default_rng(0))), "week"),
        "redcap": (with_instruments(redcap(np.random.default_rng(0))), "C(week)"),
        "ids once": (plain.assign(id=plain["id"].where(plain["week"] == 0)), "week"),
        "words": (plain.assign(week=plain["week"].map(words)), "C(week)"),
        "wide": (wide.add_prefix("score_w").reset_index(), "week"),
    }


@pytest.mark.parametrize("shape", shapes())
def test_inspect_prints_commands_that_work(cli, trial, shape):
    table, time = shapes()[shape]
    table.to_csv("export.csv", index=False)
    first, *others = re.findall(r"longee fit .*", cli("inspect export.csv").out)
    fit = longee.gee(f"score ~ arm + {time}", trial, id="id", time="week", corr="exchangeable")
    assert_same_fit(record(cli(f"{first} --format json")), fit)
    assert [cli(command).code for command in others] == [0]


def test_stacked_parameters_and_first_row_covariates_name_their_flags(cli):
    cli("example adam")
    cli("example redcap")
    line = "fit gee adam.csv 'AVAL ~ TRTP' --id USUBJID"
    (warning,) = record(cli(f"{line} --time AVISITN --format json"))["warnings"]
    assert re.search("'PARAMCD'.*--where", warning)
    assert """--where "PARAMCD == 'HAMD'\"""" in cli(line).err
    for terms in ("group", "group + redcap_event_name"):
        _, out, err = cli(f"fit gee redcap.csv 'hamd ~ {terms}' --id record_id")
        assert re.search("'group'.*--fill", out + err, re.DOTALL)


@pytest.mark.parametrize("flags", ["--id Site,n", "--id site --id n", "--id 'id, unique'"])
def test_an_id_of_two_columns(cli, trial, flags):
    table = trial.assign(site=trial["id"] // 10, n=trial["id"] % 10)
    table.rename(columns={"id": "id, unique"}).to_csv("trial.csv", index=False)
    found = record(cli(f"fit gee trial.csv 'score ~ week' {flags} --format json"))
    assert_same_fit(found, longee.gee("score ~ week", trial, id="id"))


def test_further_tables_are_the_librarys_in_every_format(cli, trial):
    formula = "I(score > 25) ~ arm * week"
    fit = longee.gee(formula, trial, id="id", time="week", family="binomial")
    contrast = fit.contrast(
        {"arm": "Drug", "week": 8}, {"arm": "Placebo", "week": 8}, scale="ratio"
    )
    expected = {
        "means": fit.means(["arm", "week"]),
        "marginal_effects": fit.marginal_effects(),
        "contrast": contrast.to_frame().T,
    }
    line = (
        f"fit gee trial.csv '{formula}' --id id --time week --family binomial --means ARM,week "
        "--marginal-effects --contrast arm=Drug,week=8 --versus arm=Placebo --contrast-scale ratio"
    )
    tables = record(cli(f"{line} --format json"))["tables"]
    stacked = pd.read_csv(io.StringIO(cli(f"{line} --format csv").out))
    text = cli(f"{line} --report fit.html").out
    page = Path("fit.html").read_text(encoding="utf-8")
    for name, table in expected.items():
        for found in (pd.DataFrame(tables[name]), stacked[stacked["table"] == name]):
            np.testing.assert_allclose(found[table.columns], table)
        assert f"{table['upper'].iloc[-1]:.4f}" in text
        assert f"{table['upper'].iloc[-1]:.4f}" in page
    assert (tables["means"][1]["arm"], tables["means"][1]["week"]) == ("Drug", 4)
    assert "Odds ratios" in page
    assert f"{np.exp(fit.params['week']):.4f}" in page
    assert "Plot: Adjusted means" in page
    assert not re.search(r"</b>\s*</figcaption>", page)


def test_clusters_tilts_and_sensitivity_reach_their_functions(cli):
    table = longee.simulate.dropout_trial(200).eval("arm = id % 2").eval("site = id // 4")
    table.to_csv("trial.csv", index=False)
    options = {"dropout": "~ arm + lag(y)", "cluster": "site", "tilt": {"arm": {1: 0.01}}}
    fit = longee.ipw_gee("y ~ arm + time", table, id="id", time="time", **options)
    found = record(
        cli(
            "fit ipw trial.csv 'y ~ arm + time' --id id --time time --dropout '~ arm + lag(y)' "
            "--cluster Site --tilt ARM=1:0.01 --sensitivity 0,0.02 --among arm=0 --format json"
        )
    )
    assert_same_fit(found, fit)
    expected = fit.sensitivity([0, 0.02], among={"arm": 0})
    assert [row["estimate"] for row in found["tables"]["sensitivity"]] == pytest.approx(
        list(expected["estimate"])
    )


def test_a_tipping_point_and_honesty_can_be_had_from_the_shell(cli):
    table = longee.simulate.imperfect_trial(800)
    table.to_csv("trial.csv", index=False)
    fit = longee.ipw_gee("y ~ arm", table, id="id", time="time", dropout="~ arm + lag(y)")
    found = record(
        cli(
            "fit ipw trial.csv 'y ~ arm' --id id --time time --dropout '~ arm + lag(y)' "
            "--tipping-point arm --tipping-among arm=1 --format json"
        )
    )
    (row,) = found["tables"]["tipping_point"]
    assert 0 < row["tilt"] == pytest.approx(fit.tipping_point("arm", among={"arm": 1}))
    longee.simulate.misreported_use(100, 70, honesty_sd=0.3).to_csv("days.csv", index=False)
    flags = "--id id --time day --test test --window 3 --method varying --honesty --format json"
    (row,) = record(cli(f"fit misreport days.csv 'report ~ arm' {flags}"))["tables"]["honesty"]
    assert row["gain"] > 10


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("tilt={'arm': {'a': 0.5}}.", "--tilt arm=a:0.5."),
        ("Give fill=['a', 'b'].", "Give --fill a,b."),
        ("levels={'v': ['Week 1', 'End']} or", "--levels 'v=Week 1,End' or"),
        ("""where="p == 'A'".""", """--where "p == 'A'"."""),
        ("In C(x, levels=['a']) give levels=.", "In C(x, levels=['a']) give --levels."),
    ],
)
def test_keywords_in_messages_become_flags(message, expected):
    assert as_flags(message) == expected


def test_the_panss_example_keeps_to_the_scale(cli):
    cli("example panss")
    assert pd.read_csv("panss.csv")["panss"].isin(range(30, 211)).all()


@pytest.mark.parametrize("repeated", [np.nan, 4])
def test_inspect_keeps_the_visits_that_a_flag_for_the_worst_value_lacks(cli, trial, repeated):
    table = trial.rename(columns={"id": "USUBJID", "week": "AVISITN", "score": "AVAL"})
    table["ANL01FL"] = np.where(table["AVISITN"] == 8, "Y", "")
    pd.concat([table, table.head(2).assign(AVISITN=repeated)]).to_csv("labs.csv", index=False)
    out = cli("inspect labs.csv").out
    assert "longee fit gee" in out
    assert "ANL01FL ==" not in out


def test_inspect_takes_no_field_of_a_redcap_form_for_the_time(cli):
    table = redcap(np.random.default_rng(0))
    status = np.random.default_rng(1).choice([0, 2], len(table))
    table.assign(visit_form_complete=status, sleep_time=status).to_csv("export.csv", index=False)
    assert re.search(r"--time +redcap_event_name", cli("inspect export.csv").out)
