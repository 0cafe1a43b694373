"""The time of each visit, from numbers, dates, ordered categories or labels such as "Week 4"."""

import re

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.columns import is_text, numbers, stray_words
from longee.errors import InputError
from longee.options import listed
from longee.panel.layout import Layout

_BASELINE = ("baseline", "base", "bl", "baseline visit", "visit baseline")
_UNITS = {
    "hour": ("h", "hr", "hrs", "hours"),
    "day": ("d", "days"),
    "week": ("w", "wk", "wks", "weeks"),
    "month": ("m", "mo", "mos", "mth", "months"),
    "year": ("y", "yr", "yrs", "years"),
    "visit": ("v", "vis"),
}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings}
# A dash is a minus sign only after a space, so that "week-4" is week 4.
_LABEL = re.compile(r"(\D*?)((?<![^ ])-)?(\d+(?:\.\d+)?)(\D*)")


def visit_times(column: pd.Series, name: str) -> tuple[FloatArray, pd.Series, str | None]:
    """Read a time column, and return the times, the column and a note.

    The column has any labels put in order of time, and the note says how those were read.
    """
    if not is_text(column) or (not column.cat.ordered and stray_words(column) == []):
        times = numbers(column, name)
        if np.isinf(times).any():
            raise InputError(f"The time column {name!r} has an infinite value.")
        return times, column, None
    if column.cat.ordered:
        return np.where(column.isna(), np.nan, column.cat.codes), column, None
    column = column.cat.remove_unused_categories()
    labels = column.cat.categories
    values = labels.asi8 if isinstance(labels, pd.PeriodIndex) else _label_times(labels, name)
    order = np.argsort(values, kind="stable")
    readings = [f"{labels[k]!r} as {values[k]:g}" for k in order]
    note = f"The visit labels in {name!r} were read as times: " + ", ".join(
        readings if len(readings) <= 6 else [*readings[:4], "...", readings[-1]]
    )
    times = np.append(values, np.nan)[column.cat.codes]
    is_period = isinstance(labels, pd.PeriodIndex)
    return times, column.cat.reorder_categories(labels[order]), None if is_period else note + "."


def _label_times(labels: pd.Index, name: str) -> FloatArray:
    """The time that each label, such as "Week 4" or "Baseline", stands for."""

    def refuse(cause: str) -> InputError:
        return InputError(
            f"The time column {name!r} {cause}. A time column holds numbers, dates or ordered "
            "categories, or labels in one unit, such as 'Week 4'. Give the visits in order with "
            "levels= when you read the file, or give a column of numbers."
        )

    times = []
    is_baseline = []
    units: dict[str, object] = {}
    for label in labels:
        # REDCap ends the name of every event with its arm.
        words = re.sub(r"_arm_\d+$", "", str(label).strip().casefold()).replace("_", " ")
        match = _LABEL.fullmatch(words)
        is_baseline.append(words in _BASELINE)
        if is_baseline[-1]:
            times.append(0.0)
        elif match is None:
            raise refuse(f"has {label!r}, which gives no single number")
        else:
            unit = " ".join(
                _UNIT_OF.get(word, word)
                for word in re.findall(r"[^\W\d]+", match[1] + " " + match[4])
            )
            units.setdefault(unit, label)
            times.append(float((match[2] or "") + match[3]))
    if len(units) > 1:
        raise refuse(f"mixes units, as in {listed(units.values(), 3)}")
    kinds_at_zero = {
        baseline for baseline, time in zip(is_baseline, times, strict=True) if time == 0
    }
    if len(kinds_at_zero) > 1:
        raise refuse("has both a baseline and a visit numbered 0")
    return np.array(times)


def first_of_months(layout: Layout, origin: pd.Timestamp) -> np.datetime64 | None:
    """The origin of the days, if each subject's visits fall on one day of different months."""
    assert layout.time is not None
    gaps = np.delete(np.diff(layout.time), layout.starts[1:] - 1)
    if len(gaps) == 0 or gaps.min() < 27.5:
        return None
    dates = pd.DatetimeIndex(origin + pd.to_timedelta(layout.time, unit="D"))
    day = dates.day.to_numpy()
    usual = layout.repeat(np.maximum.reduceat(day, layout.starts))
    is_monthly = (day == np.minimum(usual, dates.days_in_month)).all()
    return origin.to_datetime64() if is_monthly else None
