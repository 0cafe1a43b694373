"""The tables of a trial's report: its subjects, their characteristics, their responses and the effects."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from longee.output.escaping import spreadsheet_csv
from longee_workflow.plans.report.effects import Effect, interval_text
from longee_workflow.plans.report.labels import Labels
from longee_workflow.plans.report.wording import capitalised
from longee_workflow.plans.results.rounding import decimals, fixed, p_text

Summary = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class ReportTable:
    """A table for people, in which a row of one cell is a heading.

    `file` has its numbers unrounded. If the report itself writes that file, `records` are its rows.
    """

    caption: str
    heading: list[str]
    rows: list[list[str]]
    file: str
    records: Sequence[Mapping[str, Any]] = ()

    @property
    def csv(self) -> str:
        return spreadsheet_csv(pd.DataFrame(self.records, dtype=object))


def _share(count: float, total: float) -> str:
    return f"{count:g} ({100 * count / total:.0f}%)" if total else "-"


def _mean_digits(summaries: Sequence[Summary]) -> int:
    """The decimals for some means, by the median of their standard errors. A description needs fewer."""
    errors = [3 * row["sd"] / row["n"] ** 0.5 for row in summaries if row.get("sd")]
    return decimals(statistics.median(errors or [0]))


def _summary_text(summary: Summary, digits: int) -> str:
    if "counts" in summary:
        return " / ".join(map(str, summary["counts"].values()))
    if "events" in summary and summary["trials"]:
        events = summary["events"]
        return (
            f"{events:.10g} of {summary['trials']:.10g} ({100 * events / summary['trials']:.0f}%)"
        )
    return (
        f"{fixed(summary['mean'], digits)} ({fixed(summary['sd'], digits)})"
        if "mean" in summary
        else "-"
    )


def _summary_heading(summaries: Sequence[Summary]) -> str:
    categories = next((row["counts"] for row in summaries if "counts" in row), ())
    headings = {
        "counts": f"numbers at {' / '.join(categories)}",
        "events": "events of n",
        "mean": "mean (SD)",
    }
    return next(
        (words for key, words in headings.items() if any(key in row for row in summaries)),
        "responses",
    )


def _summary_record(summary: Summary) -> dict[str, Any]:
    counts = {f"count of {name}": count for name, count in summary.get("counts", {}).items()}
    return {name: value for name, value in summary.items() if name != "counts"} | counts


def arm_names(subjects: Mapping[str, Any], labels: Labels) -> list[str]:
    return [labels.value(subjects["arm"], arm["name"]) for arm in subjects["arms"]]


def visit_names(subjects: Mapping[str, Any], labels: Labels) -> list[str]:
    time = subjects["time"]
    if subjects["is_binned"]:
        return [f"{labels.column(time)} {period}" for period in subjects["visits"]]
    return [labels.value(time, visit) for visit in subjects["visits"]]


def subjects_table(
    subjects: Mapping[str, Any], analysed: Mapping[str, int], labels: Labels
) -> ReportTable:
    """The numbers in the file, in the analysis and at each visit. Shares are of those in its rows."""
    arms = subjects["arms"]
    enrolled = [arm["subjects"] for arm in arms]
    rows: list[list[str]] = []
    records = []

    def add(
        label: str, counts: Sequence[int | None], total: int | None = None, *, is_share: bool = True
    ) -> None:
        total = sum(filter(None, counts)) if total is None else total
        cells = [
            "-" if count is None else _share(count, whole) if is_share else str(count)
            for count, whole in zip([*counts, total], [*enrolled, sum(enrolled)], strict=True)
        ]
        rows.append([label, *cells[: len(arms) + (len(arms) > 1)]])
        names = [*(arm["name"] for arm in arms), "All"]
        for name, count in dict(zip(names, [*counts, total], strict=True)).items():
            records.append({"group": label, "arm": name, "subjects": count})

    if subjects["in_file"] is not None:
        add("In the file", [arm["in_file"] for arm in arms], subjects["in_file"], is_share=False)
    if subjects["in_file"] != sum(enrolled):
        add("In the rows that the analysis reads", enrolled, is_share=False)
    if analysed:
        add("Analysed", [analysed.get(arm["name"]) for arm in arms])
    rows.append(["With a response"])
    for number, visit in enumerate(visit_names(subjects, labels)):
        add(capitalised(visit), [arm["seen"][number] for arm in arms])
    if any(arm["elsewhere"] for arm in arms):
        add("At other times, which few share", [arm["elsewhere"] for arm in arms])
    if len(subjects["visits"]) > 1 and not subjects["is_binned"]:
        rows.append(["Attendance"])
        patterns = {
            "complete": "Seen at every visit",
            "left": "Left for good, with no gap before",
            "gaps": "Seen again after a missed visit",
            "never": "Seen at no visit",
        }
        for key, label in patterns.items():
            if key == "complete" or any(arm[key] for arm in arms):
                add(label, [arm[key] for arm in arms])
    heading = ["", *arm_names(subjects, labels), *(["All"] if len(arms) > 1 else [])]
    return ReportTable(
        caption="The subjects of each arm",
        heading=heading,
        rows=rows,
        file="tables/subjects.csv",
        records=records,
    )


def baseline_table(subjects: Mapping[str, Any], labels: Labels) -> ReportTable | None:
    if not subjects["baseline"]:
        return None
    n_arms = len(subjects["arms"])
    rows = []
    for name, group in groupby(subjects["baseline"], lambda row: row["variable"]):
        records = list(group)
        rows.append([labels.column(name)])
        if "level" in records[0]:
            for first in range(0, len(records), n_arms):
                by_arm = records[first : first + n_arms]
                cells = [
                    f"{row['n']} ({100 * row['share']:.0f}%)" if "share" in row else "-"
                    for row in by_arm
                ]
                rows.append([labels.level(name, by_arm[0]["level"]), *cells])
        else:
            digits = _mean_digits(records)
            rows.append(["Mean (SD)", *(_summary_text(row, digits) for row in records)])
            if any("median" in row for row in records):
                quartiles = (
                    interval_text(
                        {"estimate": row["median"], "lower": row["q1"], "upper": row["q3"]}, digits
                    )
                    if "median" in row
                    else "-"
                    for row in records
                )
                rows.append(["Median (quartiles)", *quartiles])
        if any(row["missing"] for row in records):
            rows.append(["Missing", *(str(row["missing"]) for row in records[:n_arms])])
    names = zip(arm_names(subjects, labels), subjects["arms"], strict=True)
    heading = ["", *(f"{name} (n = {arm['subjects']})" for name, arm in names)]
    return ReportTable(
        caption="Characteristics at baseline", heading=heading, rows=rows, file="baseline.csv"
    )


def observed_table(subjects: Mapping[str, Any], response: str, labels: Labels) -> ReportTable:
    arms = subjects["arms"]
    summaries = [summary for arm in arms for summary in arm["observed"]]
    digits = _mean_digits(summaries)
    visits = visit_names(subjects, labels)
    return ReportTable(
        caption=f"{response}: observed {_summary_heading(summaries)}",
        heading=["", *arm_names(subjects, labels)],
        rows=[
            [capitalised(visit), *(_summary_text(arm["observed"][number], digits) for arm in arms)]
            for number, visit in enumerate(visits)
        ],
        file="tables/observed.csv",
        records=[
            {"visit": visit, "arm": arm["name"], **_summary_record(arm["observed"][number])}
            for number, visit in enumerate(subjects["visits"])
            for arm in arms
        ],
    )


def main_table(effects: Sequence[Effect], number: int, level: str, *, has_p: bool) -> ReportTable:
    """The targets of one analysis. Those at one visit and on one scale share their control's row."""
    first = effects[0]
    sides = [side for effect in effects for side in effect.target.sides]
    summaries = [side["observed"] for side in sides]
    errors = [side["adjusted"]["std_error"] or 0 for side in sides if side["adjusted"]]
    digits = decimals(statistics.median(errors)) if errors else _mean_digits(summaries)
    if first.scale in ("difference in means", "risk difference"):
        digits = decimals(first.numbers["std_error"])
    scales = list(dict.fromkeys(effect.scale for effect in effects))
    adjusted = "risk" if first.family == "binomial" else "mean"
    heading = {
        "arm": "",
        "subjects": "Subjects analysed",
        "n": "Responses",
        "observed": f"Observed {_summary_heading(summaries)}",
        "adjusted": f"Adjusted {adjusted} ({level} CI)",
        "effect": f"{scales[0].capitalize() if len(scales) == 1 else 'Effect'} ({level} CI)",
        "p": "p",
    }
    lines = list(_main_lines(effects, digits, names_scale=len(scales) > 1))
    used = [
        key
        for key in heading
        if any(cells.get(key) for cells, _ in lines) and (has_p or key != "p")
    ]
    return ReportTable(
        caption=f"{first.response}, in the analysis “{first.analysis.name}”",
        heading=[heading[key].replace(" CI", "\xa0CI") for key in used],
        rows=[
            [cells.get(key, "") for key in used] if record else [cells["arm"]]
            for cells, record in lines
        ],
        file=f"tables/main-{number}.csv",
        records=[record for _, record in lines if record],
    )


def _main_lines(
    effects: Sequence[Effect], digits: int, *, names_scale: bool
) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
    """Each line's cells by column, and its numbers. A heading has no numbers."""
    blocks: dict[str, list[Effect]] = {}
    for effect in effects:
        control = effect.target.sides[0]["setting"] if effect.target.compares_sides else effect.name
        blocks.setdefault(repr((control, effect.scale)), []).append(effect)
    for block in blocks.values():
        first = block[0]
        where = first.where or "All visits"
        yield {"arm": f"{where}: {first.scale}" if names_scale else where}, {}
        effect_digits = max(effect.digits for effect in block)
        shown = first.target.sides[:1] if first.target.compares_sides else first.target.sides
        yield from (_side_line(first, side, digits) for side in shown)
        for effect in block:
            cells, record = (
                {"arm": effect.comparison or "Estimate"},
                {"at": first.where, "arm": effect.comparison},
            )
            if effect.target.compares_sides:
                cells, record = _side_line(effect, effect.target.sides[1], digits)
            p_value = effect.target.number("p_value")
            cells |= {"effect": interval_text(effect.numbers, effect_digits), "p": p_text(p_value)}
            yield cells, {**record, "scale": effect.scale, **effect.numbers, "p_value": p_value}


def _side_line(
    effect: Effect, side: Mapping[str, Any], digits: int
) -> tuple[dict[str, str], dict[str, Any]]:
    name = effect.side_name(side["setting"])
    observed = side["observed"]
    adjusted = side["adjusted"] or {}
    cells = {
        "arm": name,
        "subjects": str(side["subjects"]),
        "n": "" if "events" in observed or not observed["n"] else str(observed["n"]),
        "observed": _summary_text(observed, digits) if observed["n"] else "",
        "adjusted": interval_text(adjusted, digits) if adjusted else "",
    }
    record = {
        "at": effect.where,
        "arm": name,
        "subjects": side["subjects"],
        **_summary_record(observed),
    }
    return cells, record | {f"adjusted_{key}": value for key, value in adjusted.items()}
