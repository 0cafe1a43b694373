"""The pilot's sizes against the textbook's, and the sizes that are added when they miss."""

from dataclasses import replace

import pytest
from scipy import stats

from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.size_search import MOST_ROUNDS, extended, pilot_search

PLAN = """\
format: 1
analyses:
  a: {model: gee, id: id, formula: y ~ arm, contrast: {arm: new}, versus: {arm: old}}
simulation:
  replicates: 40
  target_power: 0.8
  design: {subjects: 100, times: [1], means: {old: 0, new: 0.3}, sd: 1}
"""


def searched(text, folder):
    return pilot_search(Plan.of(text, "plan.yaml"), folder)


@pytest.mark.parametrize(
    ("more", "name", "distance"),
    [("", "a", 0.3), ("hypotheses: {h: {better: higher, margin: 0.2}}", "h", 0.5)],
)
def test_the_guess_is_the_formulas(more, name, distance, tmp_path):
    search = searched(PLAN + more, tmp_path)
    expected = 4 * (stats.norm.ppf([0.975, 0.8]).sum() / distance) ** 2
    assert search.guesses[0][name] == pytest.approx(expected, rel=0.08)
    assert 100 in search.sizes[0]
    assert min(search.sizes[0]) < expected < max(search.sizes[0])


@pytest.mark.parametrize(
    ("edits", "reason"),
    [
        ({"new: 0.3": "new: 0"}, "is true in this design"),
        (
            {"simulation:": "hypotheses: {h: {better: lower}}\nsimulation:"},
            "is true in this design",
        ),
        ({"new: 0.3": "new: 0.01"}, "over 50000"),
        (
            {
                "sd: 1": "sd: 1, sites: {number: 10, correlation: 0.2, randomised: site}",
                "id: id": "id: id, cluster: site",
            },
            "so few sites",
        ),
    ],
)
def test_where_no_size_can_help_it_says_why(edits, reason, tmp_path):
    text = PLAN
    for edit in edits.items():
        text = text.replace(*edit)
    search = searched(text, tmp_path)
    assert search.sizes == [[100]]
    assert reason in next(iter(search.obstacles[0].values()))


def test_sizes_are_added_up_to_a_limit(tmp_path):
    plan = Plan.of(PLAN, "plan.yaml")
    search = pilot_search(plan, tmp_path)
    assert extended(search, plan, [{"to_add": ()}]) is None
    assert extended(search, plan, [{"to_add": (900, 10**6)}]).sizes[0][-2:] == [900, 50_000]
    assert extended(replace(search, rounds=MOST_ROUNDS), plan, [{"to_add": (900,)}]) is None
