"""In a long file, visits make a subject, and only numbers can make such rows a summary."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from longee import read_table

WORDS = ["Suma", "Total", "Mean", "Max", "Min", "SD", "N", "Q1", "Q3", "All", "Suma Rao", "Median"]
IDS = {
    "names": ["Anil", "Devi", "Kiran", "Ravi", "Tara", "Uma"],
    "numbers": ["1", "2", "3", "4", "5", "6"],
    "codes": ["P1", "P2", "P3", "R1", "R2", "R3"],
}
STATISTICS = {
    "Total": "sum",
    "Mean": "mean",
    "SD": "std",
    "Median": "median",
    "Min": "min",
    "Max": "max",
    "N": "count",
}


def trial(ids, seed=0):
    table = pd.DataFrame({"id": np.repeat(ids, 4), "week": [0, 4, 8, 12] * len(ids)})
    table["arm"] = np.repeat(np.resize(["a", "b"], len(ids)), 4)
    table["y"] = np.random.default_rng(seed).normal(50, 10, len(table)).round(1)
    return table


def summaries(table, labels, by=("week",)):
    blocks = (
        table.groupby(list(by))["y"].agg(STATISTICS[label]).round(2).reset_index().assign(id=label)
        for label in labels
    )
    return pd.concat(blocks)


def notes(table):
    return " ".join(table.attrs["notes"])


@settings(max_examples=150)
@given(
    word=st.sampled_from(WORDS),
    style=st.sampled_from(list(IDS)),
    position=st.sampled_from([0, 3, 6]),
    visits=st.integers(1, 4),
    order=st.sampled_from(["subject", "week", "shuffled"]),
    naming=st.sampled_from([("id", "week", None), ("cow", "t", None), ("cow", "t", "cow")]),
    footer=st.sampled_from([[], [], ["Total"], ["Mean", "SD"], ["N", "Min", "Max", "Mean"]]),
    seed=st.integers(0, 9),
)
def test_a_subject_stays_and_true_summaries_go(
    tmp_path_factory, word, style, position, visits, order, naming, footer, seed
):
    table = trial([*IDS[style][:position], word, *IDS[style][position:]], seed)
    table = table[(table["id"] != word) | (table["week"] < 4 * visits)]
    if order == "week":
        table = table.sort_values("week", kind="stable")
    elif order == "shuffled":
        table = table.sample(frac=1, random_state=seed)
    footer = [label for label in footer if label != word]
    saved = pd.concat([table, summaries(table, footer)]) if footer else table
    id_name, time_name, id_option = naming
    path = tmp_path_factory.getbasetemp() / "summaries.csv"
    saved.rename(columns={"id": id_name, "week": time_name}).to_csv(path, index=False)
    found = read_table(path, id=id_option, columns="y")
    assert list(found["y"]) == list(table["y"])
    assert ("not data" in notes(found)) == bool(footer)


@pytest.mark.parametrize("word", WORDS)
def test_a_subject_stays_in_a_workbook(read_sheet, word):
    table = trial([*IDS["codes"], word])
    means = table.groupby("week")["y"].mean()
    footer = [["Average", week, None, mean] for week, mean in means.items()]
    found = read_sheet([list(table), *table.to_numpy().tolist(), *footer])
    assert list(found["id"]) == list(table["id"])


@pytest.mark.parametrize("options", [{}, {"id": "cow"}, {"id": ["site", "cow"]}])
@pytest.mark.parametrize("word", ["Total", "Mean", "SD", "All", "Q3"])
@pytest.mark.parametrize("last_sites", [1, 2])
def test_a_word_in_another_column_makes_no_summary(read, options, word, last_sites):
    table = trial(IDS["numbers"]).rename(columns={"id": "cow"})
    sites = ["S1", "S2", "S3", "S4", "S5"][: 6 - last_sites] + [word] * last_sites
    table.insert(0, "site", np.repeat(sites, 4))
    table.loc[table["site"] == word, "arm"] = None
    assert len(read(table.to_csv(index=False), **options)) == len(table)


@pytest.mark.parametrize("word", ["Suma", "Total", "SD"])
def test_a_subject_whose_id_is_written_once_stays(read, word):
    table = trial([*IDS["codes"], word])
    content = table.assign(id=table["id"].where(table["week"] == 0)).to_csv(index=False)
    assert list(read(content, id="id", fill="id")["id"]) == list(table["id"])


@pytest.mark.parametrize("style", IDS)
@pytest.mark.parametrize("by", [["week"], ["arm", "week"], ["arm"]])
@pytest.mark.parametrize("place", ["top", "after each visit", "end"])
def test_summaries_by_visit_or_arm_are_skipped(read, style, by, place):
    table = trial(IDS[style])
    parts = [table, summaries(table, ["Mean", "SD"], by)]
    saved = pd.concat(parts[::-1] if place == "top" else parts)[list(table)]
    if place == "after each visit":
        saved = saved.sort_values("week", kind="stable")
    found = read(saved.to_csv(index=False, sep=";", decimal=","), header_row=1)
    assert sorted(found["y"]) == sorted(table["y"])
    assert "('Mean', 'SD') are not data" in notes(found)


@pytest.mark.parametrize("style", IDS)
@pytest.mark.parametrize("name", ["id", "cow"])
@pytest.mark.parametrize(("label", "week"), [("Total", ""), ("Total", 24), ("{} Total", "")])
def test_each_subjects_subtotal_is_skipped(read, style, name, label, week):
    table = trial(IDS[style])
    lines = [f"{name},week,arm,y\n"]
    for subject, rows in table.groupby("id"):
        lines.append(rows.to_csv(index=False, header=False))
        lines.append(f"{label.format(subject)},{week},,{rows['y'].sum():.1f}\n")
    assert list(read("".join(lines))["y"]) == list(table["y"])


def test_a_subject_called_total_is_told_from_the_total(read):
    table = trial([*IDS["names"], "Total"])
    found = read(table.to_csv(index=False) + f"Total,,,{table['y'].sum():.1f}\n")
    assert list(found["y"]) == list(table["y"])
    assert "Row 30 ('Total') is not data" in notes(found)


def test_visits_under_a_summarys_word_are_kept_with_a_note(read):
    found = read(trial([*IDS["numbers"], "Mean"]).to_csv(index=False))
    assert "Rows 26, 27, 28, 29 ('Mean') were kept as data" in notes(found)


@pytest.mark.parametrize(("word", "value"), [("Max", 1), ("Min", 0), ("Mean", 1), ("Q3", 1)])
def test_a_binary_response_makes_no_summary_by_chance(read, word, value):
    table = trial([*IDS["names"], word]).assign(y=[1] * 16 + [0] * 8 + [value] * 4)
    assert len(read(table.to_csv(index=False))) == len(table)


def test_codes_whose_coarse_numbers_are_also_quartiles_stay(read):
    table = trial([f"{letter}{n}" for letter in "MNOPQ" for n in (1, 2, 3)])
    table["y"] = table["id"].str[1].astype(int) + table["week"]
    saved = pd.concat([table, summaries(table, ["Total"])])
    assert list(read(saved.to_csv(index=False))["id"]) == list(table["id"])


def test_means_without_an_arm_are_skipped_although_one_is_out_of_date(read):
    table = trial(IDS["names"])
    means = summaries(table, ["Mean"])
    table.loc[0, "y"] += 30
    assert len(read(pd.concat([table, means]).to_csv(index=False))) == len(table)


def test_a_name_in_a_wide_file_is_no_sum(read):
    assert len(read("id,w0,w4\nAnn,10.5,11\nBo,12.5,14\nCy,9,12\nSuma,8,15\n")) == 4
