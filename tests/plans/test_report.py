"""The report's tables and subgroups, against what pandas and separate fits give."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats

import longee
from longee.errors import InputError
from longee.formula.constants import without_constant_terms
from longee_workflow.plans.language.checking import check_columns
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.report.methods import methods
from longee_workflow.plans.report.trial import TrialReport
from longee_workflow.plans.results.data_tables import data_tables
from longee_workflow.plans.results.fitting import fit_analysis
from longee_workflow.plans.results.rounding import clear_of, decimals
from longee_workflow.plans.results.subjects import check_subject_columns, describe_subjects

ROLES = {"id": "id", "time": "time"}
MEAN = "y ~ sex + base + arm * C(time)"
SIDES = {"arm": "high", "time": 3}, {"arm": "placebo", "time": 3}
START = f"""\
format: 1
data: {{file: trial.csv}}
common:
  {{model: gee, id: id, time: time, formula: {MEAN}, contrast: {SIDES[0]}, versus: {{arm: placebo}}}}
"""
DATA = longee.simulate.trial(
    subjects=180,
    times=[1, 2, 3],
    means={"placebo": 0, "low": [0, 0.2, 0.4], "high": [0, 0.5, 1]},
    sd=1,
    correlation=0.5,
    retention=[0.95, 0.8, 0.7],
    sites={"number": 20},
    covariates={"base": {"mean": 5, "slope": 0.3}, "sex": {"shares": {"F": 0.6, "M": 0.4}}},
)

pytestmark = pytest.mark.filterwarnings("ignore::longee.SmallSampleWarning")


def reported(text, folder, table=DATA):
    table.to_csv(folder / "trial.csv", index=False)
    plan = Plan.of(text, "plan.yaml")
    path = plan.data_file(folder)
    check_columns(plan, path)
    check_subject_columns(plan, path)
    fits = {a.name: fit_analysis(plan, a, path, folder, draws=False) for a in plan.analyses}
    assert not any(fit.failure for fit in fits.values())
    report = TrialReport(plan, fits, describe_subjects(plan, path))
    files = data_tables(plan, fits, report.subjects) | dict(report.table_files())
    return report, {name: pd.read_csv(io.StringIO(text)) for name, text in files.items()}


def test_subjects_are_counted_from_the_response_as_it_is_fitted(tmp_path):
    table = DATA.assign(base=DATA.base.where(DATA.id != 7))
    extra = table.iloc[[0]].assign(time=2.5)
    text = f"{START}analyses: {{a: {{formula: base - y ~ arm * C(time), where: site > 2}}}}"
    _, files = reported(text, tmp_path, pd.concat([table, extra.assign(id=100, site=20)]))
    counts = files["tables/subjects.csv"].set_index(["group", "arm"]).subjects
    rows = table[table.site > 2]
    seen = rows.dropna(subset=["y", "base"])
    assert counts["In the file", "All"] == 180
    assert counts["In the rows that the analysis reads", "All"] == rows.id.nunique()
    assert counts["Analysed", "low"] == seen[seen.arm == "low"].id.nunique()
    assert counts["Time 3", "high"] == len(seen.query("arm == 'high' and time == 3"))
    assert counts["Seen at every visit", "All"] == (seen.groupby("id").size() == 3).sum()
    assert counts["At other times, which few share", "All"] == 1


def test_the_baseline_table_counts_each_subject_once(tmp_path):
    sparse = DATA.assign(age=(DATA.id % 37).where((DATA.time == 2) & (DATA.id > 3)))
    _, files = reported(
        f"{START}analyses: {{a: }}\nreport: {{baseline: [age, sex]}}", tmp_path, sparse
    )
    table = files["baseline.csv"].query("arm == 'low'").set_index("variable")
    subjects = sparse.query("arm == 'low' and time == 2")
    expected = subjects.age.describe()[["count", "mean", "std", "25%", "50%", "75%"]]
    assert list(table.loc["age", ["n", "mean", "sd", "q1", "median", "q3"]]) == pytest.approx(
        list(expected)
    )
    assert table.missing["age"] == 1
    assert list(table.share["sex"]) == pytest.approx(
        list(subjects.sex.value_counts(normalize=True, sort=False))
    )


def test_doses_share_a_control_and_an_axis(tmp_path):
    text = f"""{START}analyses:
  a: {{model: mmrm}}
  b:
  c: {{contrast_scale: ratio, formula: exp(y) ~ arm * C(time)}}
hypotheses: {{low: {{contrast: {{arm: low, time: 3}}}}}}
report: {{labels: {{y: Change in pain, time: Week}}}}"""
    report, files = reported(text, tmp_path)
    main = files["tables/main-1.csv"].set_index("arm")
    means = longee.mmrm(MEAN, DATA, **ROLES).means({"arm": None, "time": [3]}).droplevel(1)
    observed = DATA[DATA.time == 3].groupby("arm", observed=True).y
    assert list(main.index) == ["placebo", "high", "low"]
    np.testing.assert_allclose(main.adjusted_lower, means.lower[main.index], rtol=1e-5)
    np.testing.assert_allclose(
        main[["n", "mean", "sd"]], observed.agg(["count", "mean", "std"]).loc[main.index]
    )
    np.testing.assert_allclose(
        main.estimate[1:], main.adjusted_estimate[1:] - main.adjusted_estimate.iloc[0]
    )
    assert [len(forest.rows) for forest in report.forests] == [3, 1]
    assert (
        report.primary.meaning
        == "the difference in mean change in pain at Week 3, for high versus placebo"
    )
    assert "sex, base, arm, Week and arm by Week" in " ".join(
        methods(report.plan, report.own_effects, "1")
    )


def test_a_log_odds_ratio_is_shown_as_an_odds_ratio(tmp_path):
    keys = 'formula: I(y > 0) ~ arm, family: binomial, term: "arm[T.low]", '
    keys += "levels: {arm: placebo}, missed_as: 0"
    report, files = reported(f"{START}analyses: {{a: {{{keys}}}}}", tmp_path)
    events = (
        (DATA.y > 0).groupby(DATA.arm, observed=True).agg(["sum", "size"]).loc[["placebo", "low"]]
    )
    odds = events["sum"] / (events["size"] - events["sum"])
    main = files["tables/main-1.csv"]
    assert main[["events", "trials"]].to_numpy().tolist() == events.to_numpy().tolist()
    assert main.estimate[1] == pytest.approx(odds["low"] / odds["placebo"])
    assert report.primary.meaning == "the odds ratio of y > 0, for low versus placebo"


def test_the_files_own_labels_are_used(tmp_path):
    table = DATA.astype({"arm": str, "sex": str})
    pyreadstat.write_dta(
        table, tmp_path / "trial.dta", column_labels={"y": "Pain score", "time": "Month"}
    )
    report, _ = reported(START.replace(".csv", ".dta") + "analyses: {a: }", tmp_path)
    assert "mean pain score at Month 3" in report.primary.meaning


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_subgroup_is_its_own_fit(scale, tmp_path):
    table = DATA.assign(y=DATA.y + 4)
    text = f"{START}analyses: {{a: {{subgroups: [sex, base >= 5], contrast_scale: {scale}}}}}"
    rows = reported(text, tmp_path, table)[1]["subgroups.csv"]
    fits = [
        longee.gee(formula, table.query(condition), **ROLES).contrast(*SIDES, scale=scale)
        for formula, condition in [
            (MEAN.replace("sex + ", ""), "sex == 'F'"),
            (MEAN.replace("sex + ", ""), "sex == 'M'"),
            (MEAN, "base >= 5"),
            (MEAN, "base < 5"),
        ]
    ]
    assert list(rows.level) == ["F", "M", "True", "False"]
    np.testing.assert_allclose(
        rows[["estimate", "upper"]], pd.DataFrame(fits)[["estimate", "upper"]].astype(float)
    )
    estimates, uppers = (
        np.log(rows[name]) if scale == "ratio" else rows[name] for name in ("estimate", "upper")
    )
    z = (estimates[0] - estimates[1]) / np.hypot(*(uppers - estimates)[:2]) * stats.norm.ppf(0.975)
    assert rows.p_interaction[0] == pytest.approx(2 * stats.norm.sf(abs(z)))


def test_levels_that_share_sites_have_no_test(tmp_path):
    text = f"{START}analyses: {{a: {{cluster: site, subgroups: [sex, site > 10]}}}}"
    rows = reported(text, tmp_path)[1]["subgroups.csv"]
    assert list(rows.p_interaction.notna()) == [False, False, True, True]
    assert "share sites" in rows.failure[0]
    assert rows.estimate.notna().all()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ sex * arm + base", "y ~ 1 + arm + base"),
        ("y ~ 0 + sex + offset(base) + (1 | id)", "y ~ 1 + offset(base) + (1 | id)"),
        ("y ~ time + I(sex == 'M'):arm + cut(base, [0, 1, 99])", "y ~ 1 + time"),
        ("~ sex + lag(y)", "~ 1 + lag(y)"),
        ("y ~ arm/time", "y ~ arm/time"),
    ],
)
def test_constant_terms_are_left_out(formula, expected):
    assert without_constant_terms(formula, DATA[DATA.sex == "F"]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("analyses: {a: {subgroups: [y > 0]}}", "changes within subjects"),
        ("analyses: {a: {subgroups: [arm]}}", "makes no subgroups"),
        ("analyses: {a: {subgroups: [base]}}", "Give a condition"),
        ("analyses: {a: {subgroups: [sexx]}}", "Did you mean 'sex'"),
        ("report: {baseline: [y]}\nanalyses: {a: }", "changes within subjects"),
        ("report: {arm: id}\nanalyses: {a: }", "too many"),
        ("report: {labels: {tme: Week}}\nanalyses: {a: }", "Did you mean 'time'"),
    ],
)
def test_a_bad_column_is_refused_with_its_line(text, message, tmp_path):
    with pytest.raises(InputError, match=f"line 5 .*{message}"):
        reported(START + text, tmp_path)


def test_each_fingerprint_covers_its_own_part(tmp_path):
    text = f"{START}analyses: {{a: }}"
    edits = [
        ("trial.csv", "other.csv"),
        ("analyses:", "report: {arm: sex}\nanalyses:"),
        ("trial.csv", "trial.csv, where: base < 6"),
        ("trial.csv", "trial.csv, missing: -9"),
        ("{a: }", "{a: {subgroups: sex}}"),
    ]
    first, *others = (Plan.of(text.replace(*edit), "plan.yaml") for edit in [("", ""), *edits])
    same = [
        (
            plan.fingerprint(tmp_path) == first.fingerprint(tmp_path),
            plan.data_fingerprint == first.data_fingerprint,
        )
        for plan in others
    ]
    assert same == [(True, True), (True, True), (True, False), (True, False), (False, True)]


def test_rounding_follows_the_standard_error_and_never_hides_a_limits_side():
    assert list(map(decimals, [0.0123, 0.996, 1.07, 54, 5400])) == [3, 1, 1, 0, 0]
    assert clear_of(0, [-4.5, -0.02], 1) == 2


def test_a_site_that_is_part_of_the_id_is_still_shared(tmp_path):
    table = DATA.assign(site=DATA.id // 31, id=DATA.id % 31)
    keys = "model: mmrm, id: [site, id], formula: y ~ ARM * C(time) + (1 | site), subgroups: sex"
    report, files = reported(f"{START}analyses: {{a: {{{keys}}}}}", tmp_path, table)
    assert "share sites" in files["subgroups.csv"].failure[0]
    assert list(files["tables/main-1.csv"].arm) == ["placebo", "high"]
    assert report.primary.what == "high versus placebo, at time 3"


@pytest.mark.parametrize(
    "keys",
    [
        "model: ipw, dropout: ~ sex + lag(y), where: time < 4",
        "model: mmrm, impute: jump-to-reference, control: {arm: placebo}, draws: 2",
    ],
)
def test_a_subgroup_has_its_own_weights_or_imputations(keys, tmp_path):
    table = DATA[DATA.groupby("id").y.transform("count") > 0]
    whole = f"{START}analyses: {{a: {{{keys}, subgroups: sex}}}}"
    rows = reported(whole, tmp_path, table)[1]["subgroups.csv"]
    alone = whole.replace(", subgroups: sex", "").replace("sex + ", "")
    expected = reported(alone, tmp_path, table[table.sex == "M"])[1]["estimates.csv"]
    assert rows.upper[1] == pytest.approx(expected.upper[0])
