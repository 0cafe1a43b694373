"""The reports, in a browser that has no network."""

import re
import zipfile

import pytest

from longee_studies.catalogue import STUDIES
from longee_workflow.reporting.ledger import read_ledger

PAPERS = [name for name, study in STUDIES.items() if not study.optional]


@pytest.mark.parametrize("name", ["index", *PAPERS])
def test_a_page_is_whole_offline(finished, browser, name):
    path, page, problems = finished.root / f"reports/quick/{name}.html", browser.new_page(), []
    page.on(
        "request", lambda request: request.url == path.as_uri() or problems.append(request.url[:80])
    )
    page.on("requestfailed", lambda request: problems.append(request.url[:80]))
    page.on("pageerror", problems.append)
    page.goto(path.as_uri())
    assert problems == []
    text = page.inner_text("body")
    assert text.startswith("This is a quick run, not the reproduction.")
    assert not re.search(r"\$|\\[a-zA-Z]{2,}|Traceback|\bnan\b", text)
    assert re.search(r"longee [\d.]+; seed 1; quick scale.*Data sources", page.inner_text("footer"))
    assert page.evaluate("[...document.images].every(image => image.alt && image.naturalWidth)")
    assert name == "index" or page.locator("math").first.bounding_box()["height"] > 0
    for link in page.evaluate("[...document.links].map(link => link.getAttribute('href'))"):
        assert (
            page.locator(f'[id="{link[1:]}"]').count()
            if link[0] == "#"
            else (path.parent / link).exists()
        )


def test_the_ledger_filters_by_study_and_verdict(finished, browser):
    ledger, page = read_ledger(finished.root / "reports/quick/claims.csv"), browser.new_page()
    page.goto((finished.root / "reports/quick/index.html").as_uri())
    rows = page.locator("#ledger-rows tbody tr:visible")
    differences = ledger.query("verdict == 'differs' and repeats == ''")
    assert rows.count() == len(differences)
    unknown = page.locator('.causes a[data-cause="unknown"]')
    unknown.click()
    assert rows.count() == int(unknown.inner_text()) == (differences.cause == "unknown").sum()
    page.select_option("[name=kind]", "")
    page.select_option("[name=verdict]", "")
    assert rows.count() == len(ledger)
    page.select_option("[name=verdict]", "needs-real-data")
    ledger = ledger[ledger.verdict == "needs-real-data"]
    assert rows.count() == len(ledger)
    page.select_option("[name=study]", "misreport")
    assert 0 < rows.count() == (ledger.study == "misreport").sum()


def test_a_count_links_to_its_rows(finished, browser):
    ledger, page = read_ledger(finished.root / "reports/quick/claims.csv"), browser.new_page()
    page.goto((finished.root / "reports/quick/index.html").as_uri())
    link = page.locator('.verdicts a[data-study="misreport"][data-verdict="inconclusive"]')
    link.click()
    wanted = ledger.query("study == 'misreport' and verdict == 'inconclusive' and repeats == ''")
    assert (
        page.locator("#ledger-rows tbody tr:visible").count()
        == int(link.inner_text())
        == len(wanted)
    )


@pytest.mark.parametrize("name", PAPERS)
def test_a_report_lists_its_exhibits_and_numbers_ours_in_order(finished, browser, name):
    page = browser.new_page()
    page.goto((finished.root / f"reports/quick/{name}.html").as_uri())
    labels = [label[:-1] for label in page.locator("figcaption b").all_text_contents()]
    assert page.locator(".contents a").all_text_contents() == labels
    for kind in ("Table A", "Figure A"):
        ours = [label for label in labels if label.startswith(kind)]
        assert ours == [f"{kind}{number + 1}" for number in range(len(ours))]


@pytest.mark.parametrize("name", ["index", *PAPERS])
def test_a_phone_shows_every_count_whole(finished, browser, name):
    page = browser.new_page()
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((finished.root / f"reports/quick/{name}.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    edges = page.locator(".verdicts td").evaluate_all(
        "cells => cells.map(cell => cell.getBoundingClientRect().right)"
    )
    assert max(edges) <= 390


@pytest.mark.parametrize("name", PAPERS)
def test_a_phone_shows_printed_and_ours_without_scrolling_sideways(finished, browser, name):
    page = browser.new_page()
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((finished.root / f"reports/quick/{name}.html").as_uri())
    headings = page.locator(
        "figure th:visible", has_text=re.compile(r"^(printed|ours|stand-in)", re.I)
    )
    edges = headings.evaluate_all("cells => cells.map(cell => cell.getBoundingClientRect().right)")
    assert 0 < max(edges) <= 390


@pytest.mark.parametrize("name", PAPERS)
def test_a_conclusion_is_three_sentences_and_the_overview_has_the_same(finished, browser, name):
    page, paper, texts = browser.new_page(), STUDIES[name].paper, []
    for report in (name, "index"):
        page.goto((finished.root / f"reports/quick/{report}.html").as_uri())
        texts.append(page.locator("p", has_text=paper.claim).inner_text())
    assert texts[0] == texts[1]
    assert texts[0].startswith(f"{paper.claim} {paper.verdict} ")
    assert len(re.findall(r"\.(?: |$)", texts[0])) == 3


def test_every_difference_has_a_cause(finished):
    ledger = read_ledger(finished.root / "reports/quick/claims.csv")
    assert ((ledger.cause != "") == (ledger.verdict == "differs")).all()


def test_a_quick_run_reproduces_nothing_that_needs_the_papers_replicates(finished):
    ledger = read_ledger(finished.root / "reports/quick/claims.csv")
    simulated = ledger[ledger.exhibit.str.fullmatch("Table [1-6]|Section 4.*")]
    assert not simulated.verdict.isin(["reproduced", "explained"]).any()
    names = set(ledger.study + ledger.exhibit + ": " + ledger.quantity)
    repeats = ledger[~ledger.repeats.isin(["", "the data"])]
    assert set(repeats.study + repeats.repeats) <= names


@pytest.mark.slow
def test_snakemakes_own_report_has_captions_and_categories(finished, tmp_path):
    finished.run("--report", tmp_path / "report.zip")
    with zipfile.ZipFile(tmp_path / "report.zip") as archive:
        page = archive.read("report/report.html").decode()
    assert all(f'"{category}"' in page for category in ("Overview", "Tables", "Figures", *PAPERS))
    assert "Table 1. Estimates, standard errors" in page
