"""What a plan means, and how a bad one is refused before anything is written."""

import json
import re

import jsonschema
import pytest

from longee import InputError
from longee.cli.first_plan.example import PLAN
from longee_workflow.pipeline.digest import file_digest
from longee_workflow.plans.language.document import Document
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.schema import plan_schema
from longee_workflow.plans.running import flags
from longee_workflow.plans.running import run as running
from longee_workflow.plans.running.schedule import request_for
from project import ROOT

LAST = "baseline >= 18}\n"
DESIGN = "simulation:\n  design: {subjects: 20, times: [1, 2], means: {a: 0, b: 1}, sd: 1, correlation: 0}\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 9))


def test_values_mean_what_they_say():
    text = "a: [no, 007, 1e-8, 2024-01-05, 1_2, 12, true, ~, 1:30]\nb: &b {x: 1, y: 2}\nc: {<<: *b, y: 3}"
    content = Document(text, "plan.yaml").content
    assert content["a"] == ["no", "007", 1e-8, "2024-01-05", "1_2", 12, True, None, "1:30"]
    assert content["c"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("format: 1", "format: 2", 1, "Upgrade longee"),
        ("format: 1", "fromat: 1", 1, "Did you mean 'format'"),
        ("title:", "alpha: 5\ntitle:", 2, "alpha must be a number"),
        ("title:", "include_data: no\ntitle:", 2, "true or false"),
        ("title: A", "title: !!python/name:os.system A", 2, "no tags"),
        ("title: A", "title: A: a", 2, "not valid YAML"),
        ("title:", "x: &x [*x]\ntitle:", 2, "refers to itself"),
        ("title:", f"{BOMB}title:", 7, "too large"),
        ("plan-data.csv", "plan-dta.csv", 5, "Did you mean 'plan-data.csv'"),
        ("levels: {arm", "levels: {armm", 6, "Did you mean 'arm'"),
        ("  time: week", "  time: week\n  time: arm", 11, "repeated from line 10"),
        ("  time: week", "  time: week\n  window: 3", 11, "No analysis takes 'window'"),
        ("(baseline +", "(basline +", 11, "Did you mean 'baseline'"),
        ("(baseline +", "(I(__import__('os').getpid()) +", 11, "common.formula"),
        ("week: 8}", "weak: 8}", 12, "Did you mean 'week'"),
        ("model: ipw", "model: ipww", 18, "Did you mean 'ipw'"),
        ("dropout:", "dropuot:", 19, "Did you mean 'dropout'"),
        ("lag(change)", "lag(chnge)", 19, "Did you mean 'change'"),
        ("{model: gee}", "{model: gee, corr: exchangable}", 23, "Did you mean 'exchangeable'"),
        ("{model: gee}", "{model: gee, max_iter: many}", 23, "a whole number"),
        ("{model: gee}", "{model: gee, contrast: null}", 23, "one target"),
        ("{model: gee}", "{function: mine:fit}", 23, "no mine.py beside the plan"),
        ("baseline >= 18", "basline >= 18", 24, "Did you mean 'baseline'"),
        (LAST, LAST + DESIGN + "  analyses: [primery]", 27, "Did you mean 'primary'"),
        (LAST, LAST + DESIGN + "  vary: {subject: [1]}", 27, "Did you mean 'subjects'"),
        (LAST, LAST + DESIGN + "  vary: {sd: [1, -1]}", 27, "sd must be"),
    ],
)
def test_a_bad_plan_is_refused_with_its_line(example, old, new, line, message):
    example.edit(old, new)
    with pytest.raises(InputError, match=rf"^plan.yaml, line {line}\b.*{re.escape(message)}"):
        running.run_plan(example.root / "plan.yaml", ["simulation"] if DESIGN in new else [])
    assert not example.results.exists()


def test_without_the_extra_it_says_what_to_install(example, monkeypatch):
    monkeypatch.setattr(flags, "find_spec", lambda name: name != "snakemake")
    with pytest.raises(InputError, match=r'pip install "longee\[plans\]"'):
        running.run_plan(example.root / "plan.yaml", [])


def test_what_an_analysis_inherits():
    plan = Plan.of(
        """
        format: 1
        seed: 7
        data: {file: a.csv, where: age > 1, levels: {arm: [b], site: [x]}}
        common: {model: gee, id: i, time: t, formula: y ~ arm, corr: ar1, dropout: ~ arm,
                 contrast: {arm: a}, versus: {arm: b}}
        analyses:
          one: {term: arm, corr: null, where: age < 9, levels: {ARM: [a]}}
          two: {model: ipw, seed: 2}
          three: {function: m:f}
        """,
        "plan.yaml",
    )
    one, two, three = map(plan.options_on_file, plan.analyses)
    assert one == {
        "id": ["i"],
        "time": "t",
        "term": "arm",
        "seed": 7,
        "where": ["age > 1", "age < 9"],
        "levels": {"site": ["x"], "ARM": ["a"]},
    }
    assert (two["dropout"], two["corr"], two["seed"]) == ("~ arm", "ar1", 2)
    assert three.keys() == {"id", "time", "where", "levels"}


@pytest.mark.parametrize(
    ("name", "old", "new", "refits", "is_same_fingerprint"),
    [
        ("plan.yaml", "title: A", "# A comment.\ntitle: The", 0, True),
        ("plan.yaml", "mine:fit}\n", "mine:fit}\n" + DESIGN, 0, True),
        ("plan.yaml", "  weighted:", "  renamed:", 0, False),
        ("plan.yaml", "baseline >= 18", "baseline >= 19", 1, False),
        ("helper.py", "1", "2", 1, False),
        ("plan.yaml", "[placebo, drug]", "[drug, placebo]", 6, True),
        ("plan.yaml", "title:", "alpha: 0.1\ntitle:", 6, False),
        ("plan-data.csv", "synthetic", "Synthetic", 6, True),
    ],
)
def test_what_an_edit_changes(example, name, old, new, refits, is_same_fingerprint):
    def request():
        # The digests of files are cached, since a process makes one request.
        file_digest.cache_clear()
        return request_for(Plan.read(example.root / "plan.yaml"), example.root, example.results)

    example.edit(LAST, LAST + "  own: {function: mine:fit}\n")
    (example.root / "mine.py").write_text("from helper import fit", encoding="utf-8")
    (example.root / "helper.py").write_text("fit = 1", encoding="utf-8")
    before = request()
    example.edit(old, new, name)
    after = request()
    assert len({*after.fits.values()} - {*before.fits.values()}) == refits
    assert (after.fingerprint == before.fingerprint) == is_same_fingerprint


def test_the_readmes_plan_is_valid(tmp_path):
    (text,) = re.findall(r"(?s)```yaml\n(.*?)```", (ROOT / "README.md").read_text("utf-8"))
    (tmp_path / "plan.yaml").write_text(text, encoding="utf-8")
    assert Plan.read(tmp_path / "plan.yaml").simulation.power_for == "the drug works"


def test_the_manual_has_the_example_and_the_current_schema():
    assert PLAN.replace("FILE", "plan-data.csv") in (ROOT / "docs/plans.md").read_text("utf-8")
    published = json.loads((ROOT / "docs/plan.schema.json").read_bytes())
    assert published == plan_schema(), (
        "python -m longee_workflow.plans.schema > docs/plan.schema.json"
    )
    validator = jsonschema.Draft7Validator(published)
    assert validator.is_valid(Document(PLAN + DESIGN, "").content)
    assert not validator.is_valid(Document(PLAN.replace("dropout:", "dropuot:"), "").content)
