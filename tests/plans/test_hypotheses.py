"""A plan's hypotheses, order of testing and fallbacks: what is refused, and what is decided."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import longee
from longee.choices import USUAL_LINKS
from longee.errors import InputError
from longee_workflow.plans.language.checking import check_columns, check_without_data
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.report.trial import TrialReport
from longee_workflow.plans.results.decisions import Evidence, decide
from longee_workflow.plans.results.fitting import fit_analysis
from longee_workflow.plans.results.trial_decisions import hypotheses_csv

START = """\
format: 1
data: {file: trial.csv}
common: {id: id, time: time, formula: y ~ base + arm * C(time), versus: {arm: placebo}}
analyses:
  main: {model: mmrm, contrast: {arm: high, time: 2}}
  risk: {model: gee, formula: I(y > 0) ~ arm, family: binomial, contrast: {arm: high}}
  odds: {model: gee, formula: I(y > 0) ~ arm, family: binomial, term: "arm[T.low]"}
  slope: {model: gee, formula: y ~ arm * base, contrast: {arm: low, base: 2}, versus: {arm: high, base: 2}}
"""
TWO = "hypotheses:\n  a: {better: lower}\n  b: {contrast: {arm: low, time: 2}, better: lower}\n"


@pytest.fixture(scope="module")
def trial():
    return longee.simulate.trial(
        subjects=150,
        times=[1, 2],
        means={"placebo": 0, "low": [0, -0.1], "high": [-0.5, -1]},
        sd=1,
        retention=[1, 0.8],
        correlation=0.5,
        covariates={"base": {"mean": 0, "sd": 1, "slope": 0.3}},
    )


@pytest.fixture(scope="module")
def path(trial, tmp_path_factory):
    path = tmp_path_factory.mktemp("hypotheses") / "trial.csv"
    trial.to_csv(path, index=False)
    return path


def decided(text, path):
    """hypotheses.csv with each decision in words, and the fits behind it."""
    plan = Plan.of(text, "plan.yaml")
    used = {hypothesis.analysis for hypothesis in plan.hypotheses}
    fits = {name: fit_analysis(plan, plan.analysis(name), path, path, draws=False) for name in used}
    table = pd.read_csv(io.StringIO(hypotheses_csv(plan, fits)), index_col="hypothesis")
    tested = replace(plan, analyses=tuple(map(plan.analysis, used)))
    rows = TrialReport(tested, fits, None).decisions
    words = {row["decision"].hypothesis.name: row["verdict"] for row in rows}
    return table.assign(words=pd.Series(words)), fits


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("hypotheses:\n  All: {}", 10, "Rename it"),
        ("hypotheses:\n  a: {analysis: mian}", 10, "Did you mean 'main'"),
        ("hypotheses:\n  a: {better: less}", 10, "lower"),
        ("hypotheses:\n  a: {margin: 1}", 10, "needs `better`"),
        ("hypotheses:\n  a: {better: lower, margin: -1}", 10, "margin"),
        ("hypotheses:\n  a: {better: lower, margin: 0.8, contrast_scale: ratio}", 10, "above 1"),
        ("hypotheses:\n  a: {analysis: risk, better: lower, margin: 10}", 10, "under 1"),
        ("hypotheses:\n  a: {analysis: odds, better: lower, margin: 1.2}", 10, "identity link"),
        ("hypotheses:\n  a: {contrast: {arm: low}}", 10, "leaves out 'time'"),
        (
            "hypotheses:\n  a: {analysis: slope, contrast: {arm: low, base: 1}}",
            10,
            "another value",
        ),
        ("hypotheses:\n  a: {contrast: {arm: placebo, time: 2}}", 10, "same setting"),
        ("hypotheses:\n  a: {contrast: {arm: low, time: 2, age: 3}}", 10, "not a covariate"),
        ("hypotheses:\n  a: {joint: arm, better: lower}", 10, "no estimate"),
        ("hypotheses:\n  a: {at: {time: 2}}", 10, "goes with `joint`"),
        ("hypotheses:\n  a: {analysis: slope, joint: arm}", 10, "the number base"),
        ("hypotheses:\n  a: {joint: arms}", 10, "arm"),
        ("testing: [a]", 9, "needs `hypotheses`"),
        (TWO + "testing: [a, {holm: [a, b]}]", 12, "'a'"),
        (TWO + "testing: [[a, b]]", 12, "holm"),
        (TWO + "testing: [{holme: [a, b]}]", 12, "Did you mean 'holm'"),
        (TWO + "  c: {}\ntesting: [{dunnett: [a, c]}]", 13, "to all"),
        (
            TWO + "  c: {analysis: risk, better: lower}\ntesting: [{dunnett: [a, c]}]",
            13,
            "analysis",
        ),
        (TWO + "testing: [{graph: {weights: {a: 0.6, b: 0.5}}}]", 12, "at most 1"),
        (TWO + "testing: [{graph: {weights: {a: 1}, transitions: {a: {a: 1}}}}]", 12, "itself"),
        ("  x: {model: gee, term: base, fallback: [{term: time}]}", 9, "the target"),
        ("  x: {model: gee, term: base, fallback: [{where: base > 0}]}", 9, "the rows"),
        ("  x: {model: gee, term: base, fallback: [{family: poisson}]}", 9, "the link"),
        ("  x: {model: gee, term: base, fallback: [{formula: exp(y) ~ base}]}", 9, "the response"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(text, line, message, path):
    def check():
        plan = Plan.of(START + text, "plan.yaml")
        check_without_data(plan)
        check_columns(plan, path)

    with pytest.raises(InputError, match=f"line {line} .*{message}"):
        check()


def test_a_one_sided_test_agrees_with_its_interval(trial, path):
    fit = longee.mmrm("y ~ base + arm * C(time)", trial, id="id", time="time")
    row = fit.contrast({"arm": "low", "time": 2}, {"arm": "placebo", "time": 2})
    low = "contrast: {arm: low, time: 2}"
    table, _ = decided(
        f"""{START}hypotheses:
  at the limit: {{{low}, better: lower, margin: {row.upper}}}
  at the other limit: {{{low}, better: higher, margin: {-row.lower}}}
  wide: {{{low}, better: lower, margin: 1.5}}
  good side: {{better: lower}}
  bad side: {{better: higher}}
  either side: {{}}
""",
        path,
    )
    assert list(table.p_value[:2]) == pytest.approx([0.05, 0.05])
    assert table.p_value["good side"] == pytest.approx(table.p_value["either side"])
    assert table.p_value["bad side"] == 1
    assert list(table.rejected[2:]) == [True, True, False, True]
    assert table.words["wide"] == "non-inferior, by a margin of 1.5"
    assert "lower" in table.words["either side"]


def test_a_ratio_is_tested_against_its_limit_on_the_log_scale(path):
    ratio = "analysis: risk, contrast_scale: ratio"
    upper = decided(f"{START}hypotheses: {{a: {{{ratio}, contrast: {{arm: low}}}}}}", path)[0].upper
    text = f"{{a: {{{ratio}, contrast: {{arm: low}}, better: lower, margin: {upper.item()}}}}}"
    assert decided(f"{START}hypotheses: {text}", path)[0].p_value.item() == pytest.approx(0.05)


def test_dunnetts_test_is_that_of_the_table_of_differences(trial, path):
    fit = longee.mmrm("y ~ base + arm * C(time)", trial, id="id", time="time")
    table = fit.differences("arm", by={"time": [2]}, adjust="dunnett")
    text = TWO.replace(", better: lower", "").replace("better: lower", "")
    decisions, _ = decided(f"{START}{text}testing: [{{dunnett: [a, b]}}]", path)
    assert list(decisions.adjusted_p_value) == pytest.approx(list(table.adjusted_p_value)[::-1])


def test_a_failed_fit_never_opens_a_gate(path):
    broken = "  broken: {model: gee, family: poisson, term: base}\n"
    text = f"{START}{broken}{TWO}  c: {{analysis: broken}}\ntesting: [{{holm: [a, c]}}, b]"
    table, _ = decided(text.replace("arm: low, time: 2", "arm: high, time: 1"), path)
    assert list(table.rejected) == [True, False, False]
    assert table.p_value["b"] < 0.05
    assert table.adjusted_p_value["a"] == pytest.approx(2 * table.p_value["a"])
    assert table.words["b"] == "not tested, since an earlier step failed"


@pytest.mark.parametrize(
    ("keys", "used"),
    [
        ("fallback: [{corr: ar1}]", 0),
        ("corr: ar1, max_iter: 1, fallback: [{tol: 1e-9}, {max_iter: 50}, {corr: null}]", 2),
        ("corr: ar1, max_iter: 1, fallback: [{tol: 1e-9}]", None),
        ("formula: y ~ base + log(base), fallback: [{formula: y ~ base}]", None),
    ],
    ids=["as written", "second", "all fail", "bad input"],
)
def test_a_fallback_is_only_for_a_fit_that_fails(keys, used, trial, path):
    text = f"{START}  x: {{model: gee, term: base, {keys}}}\nhypotheses: {{a: {{analysis: x}}}}"
    table, fits = decided(text, path)
    assert fits["x"].fallback == used
    assert table.rejected.item() == (used is not None)
    if used:
        fit = longee.gee("y ~ base + arm * C(time)", trial, id="id", time="time", corr="ar1")
        assert table.estimate.item() == pytest.approx(fit.params["base"])


def test_the_fingerprint_covers_all_three(tmp_path):
    text = START + TWO + "testing: [a, b]"
    edits = [
        ("", ""),
        ("[a, b]", "[b, a]"),
        ("[a, b]", "[{holm: [a, b]}]"),
        ("a: {better: lower}", "a: {better: higher}"),
        ("a: {better: lower}", "a: {better: lower, margin: 1}"),
        ("arm: low, time: 2", "arm: low, time: 1"),
        ("model: mmrm", "model: mmrm, fallback: [{corr: toeplitz}]"),
    ]
    plans = [Plan.of(text.replace(*edit), "plan.yaml") for edit in edits]
    assert len({plan.fingerprint(tmp_path) for plan in plans}) == len(edits)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "gamma", "inverse-gaussian"])
def test_a_plan_knows_each_familys_link(family, trial):
    table = trial.assign(y=1 + (trial.y > 0) - (family == "binomial"))
    usual = longee.gee("y ~ base", table, id="id", family=family)
    stated = longee.gee("y ~ base", table, id="id", family=family, link=USUAL_LINKS[family])
    assert usual.params.equals(stated.params)


def _step(procedure, names, rng):
    if procedure != "graph":
        return {procedure: names}

    def shares(members):
        values = rng.dirichlet(np.full(len(members) + 1, 0.5)).tolist()
        return dict(zip(members, values, strict=False))

    transitions = {name: shares([other for other in names if other != name]) for name in names}
    return {"graph": {"weights": shares(names), "transitions": transitions}}


def _backwards(value):
    if isinstance(value, dict):
        return {key: _backwards(value[key]) for key in reversed(value)}
    return value[::-1] if isinstance(value, list) else value


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    steps=st.lists(
        st.tuples(st.sampled_from(["bonferroni", "holm", "hochberg", "graph"]), st.integers(1, 4)),
        min_size=1,
        max_size=3,
    ),
    seed=st.integers(0, 1000),
)
def test_adjustment_never_lowers_a_p_value_nor_depends_on_how_a_family_is_written(steps, seed):
    rng = np.random.default_rng(seed)
    families = [[f"h{step}{k}" for k in range(size)] for step, (_, size) in enumerate(steps)]
    testing = [_step(step[0], names, rng) for step, names in zip(steps, families, strict=True)]
    hypotheses = {name: {} for names in families for name in names}
    # Ties, zeros, ones and failed fits are among them.
    pool = [0, 1, np.nan, 0.025, 0.05, *stats.loguniform(1e-4, 1).rvs(12, random_state=rng)]
    p_values = {name: rng.choice(pool, 20) for name in hypotheses}
    evidence = {name: Evidence(*[values] * 5) for name, values in p_values.items()}
    plans = (
        Plan.of(f"{START}hypotheses: {written}\ntesting: {order}", "plan.yaml")
        for written, order in [
            (hypotheses, testing),
            (_backwards(hypotheses), list(map(_backwards, testing))),
        ]
    )
    first, second = (decide(plan.hypotheses, plan.testing, evidence) for plan in plans)
    for name, values in p_values.items():
        assert (first[name].adjusted >= np.nan_to_num(values, nan=1)).all()
        assert first[name].adjusted == pytest.approx(second[name].adjusted, abs=1e-12)
        assert (first[name].rejected(0.05) == second[name].rejected(0.05)).all()
