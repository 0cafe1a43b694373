"""A drafted plan is valid and fits as it stands, and its design resembles the file."""

import numpy as np
import pytest
from typer.testing import CliRunner

from longee.cli.main import build_app
from longee.simulate import trial
from longee_workflow.plans.language.checking import check_columns, check_without_data
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.fitting import fit_analysis


def drafted(file, *flags):
    path = file.parent / "plans" / "draft.yaml"
    done = CliRunner().invoke(build_app(), ["inspect", str(file), "--plan", str(path), *flags])
    assert done.exit_code == 0, done.exception
    plan = Plan.read(path)
    check_without_data(plan)
    check_columns(plan, plan.data_file(path.parent))
    for analysis in plan.analyses:
        assert not fit_analysis(plan, analysis, file, path.parent, draws=False).failure
    return plan


@pytest.mark.parametrize("name", ["adam", "redcap", "indonesian", "patents"])
def test_a_draft_fits_unedited(name, tmp_path):
    CliRunner().invoke(build_app(), ["example", name, "--output", str(tmp_path / "a file.csv")])
    assert "# a guess" in drafted(tmp_path / "a file.csv").document.text


def test_the_design_is_that_of_the_file(tmp_path):
    means = {"no": [0, 1, 2, 3], "Active: 5 mg": [0, 0, 0, 0]}
    true = {"sd": [2, 2, 3, 3], "correlation": 0.6, "retention": [1, 0.9, 0.8, 0.7], "gaps": 0.1}
    names = {"response": "pain score"}
    table = trial(subjects=3000, times=[0, 1, 4, 8], means=means, corr="ar1", names=names, **true)
    table.to_csv(tmp_path / "a.csv", index=False)
    plan = drafted(tmp_path / "a.csv", "--levels", "arm=no")
    design = plan.simulation.design
    assert (design["subjects"], design["times"], design["corr"]) == (3000, [0, 1, 4, 8], "ar1")
    assert list(design["means"]) == list(means)
    np.testing.assert_allclose(list(design["means"].values()), list(means.values()), atol=0.3)
    for key, value in true.items():
        np.testing.assert_allclose(design[key], value, rtol=0.05, atol=0.015)
    assert plan.analyses[0].stated["contrast"] == {"arm": "Active: 5 mg", "time": 8}


def test_a_plan_is_never_overwritten(example):
    plan, data = example.root / "plan.yaml", example.root / "plan-data.csv"
    before = plan.read_bytes()
    done = CliRunner().invoke(build_app(), ["inspect", str(data), "--plan", str(plan)])
    assert "exists and was left alone" in str(done.exception)
    assert plan.read_bytes() == before


def centres(name):
    table = trial(
        subjects=60, times=[1, 2, 3], means={"placebo": 0, "drug": 1}, sd=1, correlation=0.5
    )
    return table.assign(**{name: table.id // 31}, id=(table.id - 1) % 30)


def test_ids_that_start_again_take_their_centre(tmp_path):
    centres("centre").to_csv(tmp_path / "a.csv", index=False)
    plan = drafted(tmp_path / "a.csv")
    assert plan.analyses[0].stated["id"] == ["centre", "id"]
    assert plan.simulation.design["subjects"] == 60


def test_a_draft_asks_where_the_visits_contradict_its_subjects(tmp_path):
    centres("eye").to_csv(tmp_path / "a.csv", index=False)
    arguments = ["inspect", str(tmp_path / "a.csv"), "--plan", str(tmp_path / "plan.yaml")]
    assert "'eye' tells them apart" in str(CliRunner().invoke(build_app(), arguments).exception)
    assert not (tmp_path / "plan.yaml").exists()


@pytest.mark.parametrize(
    ("design", "family"),
    [
        ({"sd": 1}, None),
        ({"family": "negative-binomial", "dispersion": 0.5}, "poisson"),
        ({"family": "ordinal", "probabilities": [0.2, 0.3, 0.3, 0.2]}, "ordinal"),
    ],
)
def test_every_arm_is_compared_in_the_responses_family(design, family, tmp_path):
    means = {"Placebo": 1, "High": 2, "Low": 1.5}
    table = trial(subjects=150, times=[1, 2], means=means, correlation=0.4, **design)
    table.rename(columns={"id": "cow"}).iloc[:, ::-1].to_csv(tmp_path / "a.csv", index=False)
    plan = drafted(tmp_path / "a.csv")
    assert plan.analyses[0].stated["id"] == "cow"
    assert plan.analyses[1].stated.get("family") == family
    assert plan.testing[0].names == ("Low differs from Placebo", "High differs from Placebo")


def test_the_design_has_the_covariates_and_no_one_subjects_value(tmp_path):
    covariates = {
        "base": {"mean": 20, "sd": 4, "slope": 0.5},
        "sex": {"shares": {"F": 0.7, "M": 0.3}},
    }
    table = trial(
        subjects=2000,
        times=[1, 2, 3],
        means={"a": 0, "b": 1},
        sd=1,
        correlation=0.5,
        covariates=covariates,
    )
    table.loc[(table.arm == "b") & (table.time == 3), "y"] = np.nan
    table.loc[5, "y"] = 7319
    table.to_csv(tmp_path / "a.csv", index=False)
    plan = drafted(tmp_path / "a.csv")
    design = plan.simulation.design
    assert design["covariates"]["base"] == pytest.approx(covariates["base"], rel=0.05)
    assert design["covariates"]["sex"]["shares"] == pytest.approx({"F": 0.7, "M": 0.3}, abs=0.03)
    assert max(*design["sd"], *design["means"]["b"]) < 1.2
    assert plan.analyses[0].stated["contrast"] == {"arm": "b", "time": 2}
