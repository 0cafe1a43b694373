"""What leaves the statistician's machine."""

import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from longee.privacy import has_placeholder
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.report.trial import TrialReport
from longee_workflow.plans.results.data_tables import data_tables
from longee_workflow.plans.results.fitting import fit_analysis
from longee_workflow.plans.results.subjects import describe_subjects

PLAN = """
format: 1
include_data: {included}
data: {{file: a.csv}}
common: {{model: gee, id: who, time: week, formula: y ~ base + arm * C(week), term: base}}
analyses:
  a: {{{keys}}}
report: {{baseline: [note, seen_on, who]}}
"""
# Every id, and every value of the one subject who is then spoilt, has these digits or letters.
SECRET = re.compile(r"(?<![\d.])7319\d|Zyx|1987|(?<![\d.])0?\.7319\b")
CONTRAST = "contrast: {arm: b, week: 2}, versus: {arm: a}"


def trial(*, has_numbered_ids=False):
    rng = np.random.default_rng(0)
    subject = np.arange(48).repeat(3)
    table = pd.DataFrame(
        {
            "who": 731900 + subject if has_numbered_ids else [f"Zyx O'Neil {n}" for n in subject],
            "week": np.tile([1, 2, 3], 48),
            "arm": np.array(["a", "b"])[subject % 2],
            "site": subject // 8,
            "base": rng.normal(size=48).round(2)[subject],
            "note": [f"Zyx{n}" if n < 2 else "none" for n in subject],
            "seen_on": [f"{1987 if n == 0 else 2001}-03-{n % 28 + 1:02}" for n in subject],
            "y": (rng.poisson(3, 48)[subject] + rng.poisson(2, 144)).astype(float),
        }
    )
    table.loc[(subject % 5 == 4) & (table["week"] == 3), "y"] = np.nan
    return table.astype(object)


def sendable(table, keys, folder, included):
    """All the text that the report and the artifact are made from."""
    path = folder / "a.csv"
    table.to_csv(path, index=False)
    plan = Plan.of(PLAN.format(included=included, keys=keys), "plan.yaml")
    fit = fit_analysis(plan, plan.analyses[0], path, folder, draws=False)
    assert "It raised" not in fit.failure, fit.in_full or fit.failure
    fit.in_full.clear()
    subjects = describe_subjects(plan, path)
    fits = {"a": fit}
    files = [*data_tables(plan, fits, subjects).values()]
    files += [text for _, text in TrialReport(plan, fits, subjects).table_files()]
    return "\n".join(
        [json.dumps([json.loads(fit.to_json()), subjects], ensure_ascii=False), *files]
    )


@pytest.mark.parametrize("has_numbered_ids", [False, True])
@pytest.mark.parametrize(
    ("column", "value", "keys"),
    [
        ("week", 1, ""),
        ("week", 1, "model: mmrm"),
        ("week", 73191, "model: mmrm"),
        ("week", 73191, "corr: unstructured, formula: y ~ base"),
        ("week", 73191, "model: ipw, dropout: ~ lag(y), formula: y ~ base"),
        ("week", "Zyx day", ""),
        ("y", -73191, "family: poisson"),
        ("y", "see Zyx", ""),
        ("y", 73191, "family: ordinal"),
        ("y", 73191, "family: binomial"),
        ("y", -73191, "formula: log(y) ~ base"),
        ("base", 73191, "formula: 'y ~ base + cut(base, [-9, 0, 9])'"),
        ("arm", "Zyx", "means: [arm, week], differences: arm, by: week"),
        ("arm", "Zyx", "levels: {arm: [a, b]}"),
        ("arm", "A Zyx", "marginal_effects: true, term_tests: true"),
        ("arm", "b", "model: mmrm, covariance_by: arm"),
        ("site", 73191, "cluster: site"),
        ("site", 73191, "model: mixed, formula: y ~ base + (1 | who) + (1 | site)"),
        ("y", 1, "model: mixed, formula: y ~ base + (1 | who), random_effects: who"),
        ("y", 1, "formula: y ~ C(who) + week, term: week"),
        ("y", 1, "formula: y ~ C(who) + week, term: weak"),
        ("y", 1, "formula: y ~ C(who) + base"),
        ("y", 1, "formula: y ~ base + note, means: note, ratios: true, family: poisson"),
        ("y", 1, "formula: y ~ base + seen_on"),
        ("y", 1, "formula: y ~ base + I(note == 'nine')"),
        ("y", 1, "formula: y ~ base + as.numeric(note)"),
        ("y", 1, "formula: note ~ base, family: binomial"),
        ("y", 1, "where: note == 'nobody'"),
        ("y", 1, "model: ipw, dropout: ~ note + lag(y)"),
        ("y", 1, "model: mmrm, covariance_by: note"),
        ("y", 1, f"subgroups: [note, base > 1.5], {CONTRAST}"),
        ("y", 1, "model: mmrm, formula: y ~ base + note + C(week), impute: at-random, draws: 2"),
    ],
)
def test_no_subject_shows_in_what_may_be_sent(column, value, keys, has_numbered_ids, tmp_path):
    table = trial(has_numbered_ids=has_numbered_ids)
    table.loc[1, column] = value
    text = sendable(table, keys, tmp_path, "false")
    assert [text[: found.end()][-150:] for found in SECRET.finditer(text)] == []
    assert not has_placeholder(text)


def test_with_include_data_a_subject_shows(tmp_path):
    table = trial()
    table.loc[1, "week"] = 1
    assert "who Zyx O'Neil 0 at week 1" in sendable(table, "", tmp_path, "true")


def test_our_own_advice_stays_whole(tmp_path):
    table = trial()
    table.loc[table["week"] == np.where(table.index < 72, 1, 3), "y"] = np.nan
    text = sendable(table, "model: mmrm", tmp_path, "false")
    assert "no subject has responses at both week 1 and week 3" in text
    assert "corr: 'toeplitz'" in text


def test_no_table_has_the_mean_of_one_subject(tmp_path):
    table = trial()
    table.loc[(table["week"] == 3) & (table["arm"] == "b"), "y"] = np.nan
    table.loc[5, "y"] = 73191.5
    keys = f"formula: y ~ arm * C(week), {CONTRAST}, means: [arm, week], differences: arm, by: week"
    assert "73191.5" in sendable(table, keys, tmp_path, "true")
    assert not re.search(r"(?<![\d.])731\d\d\.", sendable(table, keys, tmp_path, "false"))


def test_no_id_is_in_any_file_of_an_artifact(ran):
    with zipfile.ZipFile(ran.results / "artifact.zip") as archive:
        names = archive.namelist()
        assert [name for name in names if b"Subj " in archive.read(name)] == []
    assert {"baseline.csv", "tables/main-1.csv", "figures/forest-1.svg"} <= set(names)
