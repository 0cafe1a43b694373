"""A plan's text means what it says."""

import numpy as np
import pandas as pd
import pytest

from longee import InputError
from longee_workflow.plans.language.document import Document
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.fitting import fit_analysis

PLAN = """\
format: 1
data: {file: data.csv, text: visit}
analyses:
  a: {model: gee, formula: y ~ visit, id: id, contrast: {visit: LABEL}, versus: {visit: first}}
"""


@pytest.mark.parametrize(
    ("label", "twin"),
    [("1.10", "1.1"), ("1e3", "1000.0"), ("+1", "1"), (".5", "0.5"), ("2.", "2.0"), ("-07", "-7")],
)
def test_a_label_that_looks_like_a_number_keeps_its_spelling(label, twin, tmp_path):
    shifts = {"first": 0, twin: 1, label: 10}
    noise = np.random.default_rng(0).normal(0, 0.1, 40)
    rows = [
        (i, visit, shift + noise[i] * (1 + shift))
        for i in range(40)
        for visit, shift in shifts.items()
    ]
    pd.DataFrame(rows, columns=["id", "visit", "y"]).to_csv(tmp_path / "data.csv", index=False)
    fingerprints = set()
    for spelling in (label, twin):
        plan = Plan.of(PLAN.replace("LABEL", spelling), "plan.yaml")
        fit = fit_analysis(plan, plan.analyses[0], tmp_path / "data.csv", tmp_path, draws=False)
        assert fit.target.number("estimate") == pytest.approx(shifts[spelling], abs=0.3)
        fingerprints.add(plan.fingerprint(tmp_path))
    assert len(fingerprints) == 2


def test_the_spelling_of_a_quantity_is_no_part_of_the_fingerprint(tmp_path):
    plans = (
        Plan.of(PLAN.replace("id: id", f"id: id, tol: {tol}"), "p") for tol in ("1e-8", "0.10e-7")
    )
    assert len({plan.fingerprint(tmp_path) for plan in plans}) == 1


def test_keys_that_are_equal_only_as_numbers_are_two_labels():
    assert Document("{1.1: a, 1.10: b}", "p").content == {"1.1": "a", "1.10": "b"}


@pytest.mark.parametrize(
    "text",
    [
        "where: ! (base > 22)",
        "where: !(base > 22)",
        "where: !is.na(base)",
        "where: [a > 1, ! b]",
        "where: ! 'b > 2'",
        "where: !!(base > 22)",
        "where: !<tag:yaml.org,2002:str> x",
        "where: ! [a > 1]",
        "! where: a",
    ],
)
def test_a_leading_exclamation_mark_is_never_dropped(text):
    with pytest.raises(InputError, match=r"line 2: .*(no tags|not valid YAML)"):
        Document(f"a: 1\n{text}", "plan.yaml")


def test_other_exclamation_marks_are_text():
    content = Document("a: '! (x > 1)'\nb: x != 1 & !y\nc: !!str 1.10", "plan.yaml").content
    assert content == {"a": "! (x > 1)", "b": "x != 1 & !y", "c": "1.10"}
