"""The time of each visit, from numbers, dates, ordered categories or labels such as "Week 4"."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.columns import is_text, numbers, stray_words
from longee.errors import InputError
from longee.options import listed
from longee.panel.layout import Layout
from longee.privacy import private, time_text

_BASELINE = ("baseline", "base", "bl", "baseline visit", "visit baseline")
_UNITS = {
    "hour": ("h", "hr", "hrs", "hours"),
    "day": ("d", "days"),
    "week": ("w", "wk", "wks", "weeks"),
    "month": ("m", "mo", "mos", "mth", "months"),
    "year": ("y", "yr", "yrs", "years"),
    "visit": ("v", "vis"),
}
_DAYS = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings}
# A dash is a minus sign only after a space, so that "week-4" is week 4.
_LABEL = re.compile(r"(\D*?)((?<![^ ])-)?(\d+(?:\.\d+)?)(\D*)")


class _Reading(NamedTuple):
    """The number in a label, and the unit that its words give. A baseline is 0, and has no unit."""

    time: float
    unit: str | None


def _read_label(label: object) -> _Reading | None:
    """What a label such as "Week 4" or "Baseline" stands for, or None if it has no single number."""
    # REDCap ends the name of every event with its arm.
    words = re.sub(r"_arm_\d+$", "", str(label).strip().casefold()).replace("_", " ")
    if words in _BASELINE:
        return _Reading(0.0, None)
    match = _LABEL.fullmatch(words)
    if match is None:
        return None
    unit_words = re.findall(r"[^\W\d]+", match[1] + " " + match[4])
    unit = " ".join(_UNIT_OF.get(word, word) for word in unit_words)
    return _Reading(float((match[2] or "") + match[3]), unit)


def label_units(labels: Iterable[object], *, of_time: bool = False) -> set[str]:
    """The units in which labels count. With `of_time`, only those from hours to years."""
    units = {reading.unit for reading in map(_read_label, labels) if reading and reading.unit}
    return units & _DAYS.keys() if of_time else units


def times_of_labels(labels: Iterable[object]) -> list[float] | None:
    """The times of labels that are all visits, such as "Day 7" and "Week 2", or else None."""
    readings = [_read_label(label) for label in labels]
    units = {reading.unit if reading else "" for reading in readings} - {None}
    if not (units <= _DAYS.keys() or units == {"visit"}):
        return None
    return [reading.time * _DAYS.get(reading.unit or "", 1) for reading in readings if reading]


def order_doubt(column: pd.Series, name: str) -> str | None:
    """A warning if the time column's categories have an order that their own numbers contradict."""
    if not getattr(column.dtype, "ordered", False):
        return None
    latest: dict[str, tuple[float, object]] = {}
    for label in column.cat.remove_unused_categories().cat.categories:
        reading = _read_label(label)
        if reading is None:
            continue
        time = reading.time * _DAYS.get(reading.unit or "", 1)
        scale = "day" if reading.unit is None or reading.unit in _DAYS else reading.unit
        if scale in latest and time < latest[scale][0]:
            return (
                f"The visits in {name!r} are ordered with {private(repr(latest[scale][1]))} before "
                f"{private(repr(label))}, and "
                "that is taken as the order of time. If it is not, give the visits in order with "
                "levels= when you read the file, or make the categories unordered."
            )
        latest[scale] = time, label
    return None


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
    readings = [f"{time_text(labels[k])!r} as {time_text(format(values[k], 'g'))}" for k in order]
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

    readings = []
    units: dict[str, object] = {}
    for label in labels:
        reading = _read_label(label)
        if reading is None:
            raise refuse(f"has {private(repr(label))}, which gives no single number")
        if reading.unit is not None:
            units.setdefault(reading.unit, label)
        readings.append(reading)
    if len(units) > 1:
        raise refuse(f"mixes units, as in {private(listed(units.values(), 3))}")
    if len({reading.unit for reading in readings if reading.time == 0}) > 1:
        raise refuse("has both a baseline and a visit numbered 0")
    return np.array([reading.time for reading in readings])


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
