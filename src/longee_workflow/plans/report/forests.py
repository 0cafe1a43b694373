"""Forest plots, laid out for the template that draws one as SVG."""

import math
import statistics
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import pandas as pd

from longee.output.escaping import spreadsheet_csv
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.report.effects import Effect, interval_text
from longee_workflow.plans.report.wording import capitalised
from longee_workflow.plans.results.rounding import clear_of, decimals, p_text

# The axis's ends and a line's height, in the picture's units, and the characters that fit on a line.
_LEFT = 300
_RIGHT = 590
_LINE = 17
_LABEL_WIDTH = 30
_NOTE_WIDTH = 38
_MARGIN = 0.06


@dataclass(frozen=True, kw_only=True)
class ForestRow:
    """A line of a plot. One with no `numbers` is a heading, or else has the `remark` in their place."""

    label: str
    note: str = ""
    numbers: Mapping[str, float] = field(default_factory=dict)
    subjects: int | None = None
    p_value: float = math.nan
    remark: str = ""
    is_bold: bool = False


@dataclass(frozen=True, kw_only=True)
class Forest:
    """Estimates on one axis, which for ratios is logarithmic. `name` is that of its files."""

    name: str
    caption: str
    scale: str
    is_ratio: bool
    p_heading: str
    rows: Sequence[ForestRow]

    def _on_axis(self, value: float) -> float:
        if not self.is_ratio:
            return value
        return math.log(value) if value > 0 else -math.inf

    @cached_property
    def _range(self) -> tuple[float, float]:
        limits = (
            row.numbers[name]
            for row in self.rows
            if row.numbers
            for name in ("lower", "estimate", "upper")
        )
        finite = [0.0, *filter(math.isfinite, map(self._on_axis, limits))]
        margin = _MARGIN * (max(finite) - min(finite) or 1)
        return min(finite) - margin, max(finite) + margin

    def x(self, value: float) -> float:
        low, high = self._range
        share = min(max((self._on_axis(value) - low) / (high - low), 0), 1)
        return round(_LEFT + share * (_RIGHT - _LEFT), 1)

    @property
    def ticks(self) -> dict[str, float]:
        low, high = self._range
        if self.is_ratio and high - low > 1.8:
            base = 2 if high - low < 4 else 10 ** math.ceil(min(high - low, 600) / 12)
            values = [float(base) ** power for power in range(-6, 7)]
        else:
            ends = [math.exp(end) if self.is_ratio else end for end in (low, high)]
            power = 10.0 ** math.floor(math.log10((ends[1] - ends[0]) / 6))
            step = next(n * power for n in (1, 2, 5, 10) if 6 * n * power >= ends[1] - ends[0])
            values = [
                step * n for n in range(math.floor(ends[0] / step), math.ceil(ends[1] / step))
            ]
        return {
            f"{value:.4g}": self.x(value) for value in values if low < self._on_axis(value) < high
        }

    @cached_property
    def lines(self) -> list[dict[str, Any]]:
        """Each row with its texts, and its `top` and `bottom` in the picture."""
        errors = [row.numbers["std_error"] for row in self.rows if row.numbers]
        usual = decimals(statistics.median(errors or [0]))
        lines = []
        top = 30
        for row in self.rows:
            labels = textwrap.wrap(row.label, _LABEL_WIDTH)
            notes = textwrap.wrap(row.note, _NOTE_WIDTH)
            bottom = top + _LINE * len(labels) + (_LINE - 3) * len(notes) + 7
            digits = usual
            if row.numbers:
                # A far more precise estimate keeps a digit of its own standard error.
                digits = max(usual, decimals(row.numbers["std_error"]) - 1)
                digits = clear_of(
                    self.is_ratio, (row.numbers["lower"], row.numbers["upper"]), digits
                )
            lines.append(
                {
                    "row": row,
                    "labels": labels,
                    "notes": notes,
                    "top": top,
                    "bottom": bottom,
                    "interval": interval_text(row.numbers, digits) if row.numbers else row.remark,
                    "p": "" if math.isnan(row.p_value) else p_text(row.p_value),
                }
            )
            top = bottom
        return lines

    @property
    def csv(self) -> str:
        records = [
            {
                "label": row.label,
                "note": row.note,
                "subjects": row.subjects,
                **row.numbers,
                "p_value": row.p_value,
            }
            for row in self.rows
        ]
        return spreadsheet_csv(pd.DataFrame(records, dtype=object))


def forests(effects: Sequence[Effect]) -> Iterator[Forest]:
    """A plot for each response and scale. The first of the `effects` is the primary."""
    groups: dict[tuple[str, str], list[Effect]] = {}
    for effect in effects:
        groups.setdefault((effect.response, effect.scale), []).append(effect)
    for number, ((response, scale), group) in enumerate(groups.items(), 1):
        is_one_target = len({effect.what for effect in group}) == 1
        is_one_visit = len({effect.where for effect in group}) == 1
        rows = []
        for effect in group:
            where = effect.analysis.options.get("where", [])
            notes = [] if is_one_target else [effect.comparison if is_one_visit else effect.what]
            if where != group[0].analysis.options.get("where", []):
                notes.append("; ".join(where) or "all rows")
            rows.append(
                ForestRow(
                    label=effect.analysis.name + (" †" if effect.fit.warnings else ""),
                    note="; ".join(filter(None, notes)),
                    numbers=effect.numbers,
                    subjects=effect.fit.subjects,
                    p_value=effect.target.number("p_value"),
                    is_bold=effect is effects[0] and effect.name == MAIN_TARGET,
                )
            )
        what = f", at {group[0].where}" if is_one_visit and group[0].where else ""
        if is_one_target and group[0].what:
            what = f": {group[0].what}"
        yield Forest(
            name=f"forest-{number}",
            caption=response + what,
            scale=scale,
            is_ratio=group[0].is_ratio,
            p_heading="p",
            rows=rows,
        )


def subgroup_forest(effect: Effect, number: int) -> Forest:
    """An analysis's target in all its subjects, and in each level of each of its subgroups."""
    rows = [
        ForestRow(
            label="All subjects", numbers=effect.numbers, subjects=effect.fit.subjects, is_bold=True
        )
    ]
    for subgroup, group in groupby(effect.fit.subgroups, lambda row: row["subgroup"]):
        levels = list(group)
        p_value = levels[0].get("p_interaction", math.nan)
        rows.append(
            ForestRow(
                label=capitalised(effect.labels.within(subgroup)), p_value=p_value, is_bold=True
            )
        )
        for row in levels:
            level = {"True": "yes", "False": "no"}.get(row["level"]) or effect.labels.level(
                subgroup, row["level"]
            )
            rows.append(
                ForestRow(
                    label=f"\u2003{level}{' †' if row.get('warnings') else ''}",
                    numbers=effect.on_scale(row) if "estimate" in row else {},
                    subjects=row.get("subjects"),
                    remark="no estimate",
                )
            )
    return Forest(
        name=f"subgroups-{number}",
        caption=f"{effect.response}: {effect.what}, in the analysis “{effect.analysis.name}”",
        scale=effect.scale,
        is_ratio=effect.is_ratio,
        p_heading="Interaction p",
        rows=rows,
    )
