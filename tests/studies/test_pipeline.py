"""The parts that every study shares."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from longee import InputError, LongeeError
from longee_studies.catalogue import STUDIES
from longee_workflow.pipeline.chunks import as_table
from longee_workflow.pipeline.datasets import validated
from longee_workflow.pipeline.imports import modules_used
from longee_workflow.pipeline.manifest import span_range
from longee_workflow.pipeline.measures import measures, summarise_replicates
from longee_workflow.pipeline.replicates import Values, attempt, replicate_rows
from longee_workflow.pipeline.schedule import plan_spans
from longee_workflow.reporting.ledger import number, statement
from longee_workflow.reporting.tables import ExhibitTable, side_by_side

IPW = STUDIES["ipw"]


def test_a_replicate_depends_only_on_the_seed_the_scenario_and_its_number():
    experiment = IPW.experiment("shift")

    def rows(scenarios, numbers, seed):
        table = as_table(list(replicate_rows("ipw", experiment, scenarios, numbers, seed, None)))
        return table.to_pandas().query("replicate == 2 and scenario.str.endswith('=100')").estimate

    alone = list(rows(experiment.scenarios[-1:], [2], 1))
    assert alone == list(rows(experiment.scenarios, range(4), 1))
    assert alone != list(rows(experiment.scenarios[-1:], [2], 2))


def test_a_failure_is_kept_counted_and_left_out_of_the_measures():
    def fail():
        raise LongeeError("no root")

    outcomes = [attempt("m", {"b": 1.0}, Values, [value], [1.0]) for value in (1.0, 4.0, np.inf)]
    outcomes.append(attempt("m", {"b": 1.0}, fail))
    assert [outcome.failure is None for outcome in outcomes] == [True, True, False, False]
    rows = [
        ("s", n, "m", "b", 1.0, o.values.estimate[0], 1.0, False, o.failure)
        for n, o in enumerate(outcomes)
    ]
    summary = summarise_replicates(as_table(rows).to_pandas()).iloc[0]
    assert (summary.replicates, summary.failed, summary.bias, summary.coverage) == (4, 2, 1.5, 0.5)


def test_each_monte_carlo_error_is_the_spread_of_its_measure():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(
        measures(rng.gamma(4, size=400), rng.uniform(1, 3, 400), 3.8) for _ in range(600)
    )
    for name in (name for name in runs if not name.endswith("_mcse")):
        assert runs[f"{name}_mcse"].mean() == pytest.approx(runs[name].std(), rel=0.12), name
    assert runs[["bias", "empirical_se", "mse"]].mean().tolist() == pytest.approx(
        [0.2, 2, 4.04], abs=0.05
    )


@given(st.integers(2, 300), st.integers(1, 80), st.integers(2, 300), st.integers(1, 80))
def test_a_new_plan_keeps_every_stored_chunk_that_it_can_use(before, old_size, total, size):
    stored = plan_spans(before, old_size, [])
    planned = plan_spans(total, size, [span_range(span) for span in stored])
    numbers = [number for span in planned for number in span_range(span)]
    assert numbers == list(range(len(numbers)))
    new = [number for span in set(planned) - set(stored) for number in span_range(span)]
    assert sorted(new) == list(range(before, total))


def test_a_simulation_depends_on_its_own_estimator_and_on_no_reporting():
    used = modules_used([IPW.experiment("theorems").setup])
    assert {"longee.corrections.augmentation", "longee.numerics.solver"} <= set(used)
    unrelated = ("plots", "reporting", "estimators.misreport")
    assert not [name for name in used if any(part in name for part in unrelated)]


@pytest.mark.parametrize(
    ("printed", "ours", "se", "verdict"),
    [
        ("0.50", 0.505, 0, "reproduced"),
        ("0.50", 0.506, 0, "differs"),
        ("0.5", 0.54, 0, "reproduced"),
        ("-.0119", -0.0149, 0.001, "reproduced"),
        ("-.0119", -0.0150, 0.001, "differs"),
        ("3", np.nan, 1, "differs"),
    ],
)
def test_the_tolerance_is_half_a_digit_plus_three_errors(printed, ours, se, verdict):
    claim = number("Table 1", "b", printed, ours, se)
    assert claim.verdict == verdict
    assert bool(claim.note) == (verdict == "differs")
    assert claim.on_synthetic().verdict == "needs-real-data"


def test_a_false_statement_differs():
    assert statement("Figure 1", "it rises", False, "It falls.").verdict == "differs"


def test_a_table_shows_printed_and_reproduced_side_by_side():
    claims = [
        number("T", "b", "0.10", 0.5, setting={"n": "5"}),
        number("T", "c", "2", 2, setting={"n": "5"}),
    ]
    table = side_by_side(claims, "T")
    assert table.csv("made up").splitlines()[1] == "5,0.10,0.5,2,2,made up"
    assert '<td class="number differs">0.500†</td>' in table.html()


def test_text_stays_text_in_every_form_of_a_table():
    table = ExhibitTable(pd.DataFrame({"=a": ["=1+1", r"<b>\input{x}_%"], "n": [-1.5, 2.0]}))
    assert table.csv("s").splitlines()[:2] == ["'=a,n,source", "'=1+1,-1.5,s"]
    assert r"\textbackslash{}input\{x\}\_\%" in table.latex("c")
    assert "&lt;b&gt;" in table.html()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.rename(columns={"vita": "vit_a"}), "'vita'.*Did you mean 'vit_a'"),
        (lambda d: d.assign(response=[0, 2]), "'response' must be 0 or 1, but data row 2 has 2"),
        (lambda d: d.assign(age=[1, None]), "'age' must not be empty"),
        (lambda d: d.assign(age=["1", "four"]), "'age' must hold numbers.*'four'"),
        (lambda d: d.assign(time=0), "'time' must not repeat within 'id'"),
    ],
)
def test_a_real_file_is_validated(spoil, message):
    good = pd.DataFrame({"id": 1, "time": [0, 3], "response": 0, "gender": 1, "vita": 0, "age": 4})
    assert len(validated(good, IPW.dataset("indonesian"))) == 2
    with pytest.raises(InputError, match=message):
        validated(spoil(good), IPW.dataset("indonesian"))
