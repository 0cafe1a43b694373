"""The manual's examples run, its links resolve, and it lists the whole public interface."""

import re
import shlex

import pytest
import yaml

import longee
from longee.cli.main import run
from longee.estimators.shared import driver
from longee.inference.checks import run_checks
from project import ROOT

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    ROOT / "config/README.md",
    ROOT / "data/README.md",
    ROOT / "CHANGELOG.md",
]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), flags=re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    checks = []
    monkeypatch.setattr(
        driver, "run_checks", lambda own: checks.extend(ran := run_checks(own)) or ran
    )
    exec("\n".join(examples(page)), {})
    assert capsys.readouterr().out
    assert [check.name for check in checks if check.failed] == []


def test_the_readmes_example_gives_the_estimates_that_it_quotes():
    (example,), names = examples(PAGES[0]), {}
    exec(example, names)
    plain = longee.gee("report ~ arm", names["trial"], id="id", family="binomial")
    assert f"the log odds ratio is {names['fit'].params['arm']:.2f};" in example
    assert f"plain GEE gives {plain.params['arm']:.2f}" in example


def test_the_readmes_command_fails_no_check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^    longee (.*)", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE):
        with pytest.raises(SystemExit, match="0"):
            run(shlex.split(line))
    printed = capsys.readouterr().out
    assert "Checks of the assumptions" in printed
    assert "Warning" not in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_links_resolve(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_every_public_name_and_key_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    names = [*longee.__all__, *longee.simulate.__all__, *dir(longee.Result)]
    names += yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text())[
        "properties"
    ]
    assert [
        name for name in names if name[0] != "_" and not re.search(rf"[`.]{name}\b", manual)
    ] == []


def test_the_citation_has_the_packages_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == longee.__version__
