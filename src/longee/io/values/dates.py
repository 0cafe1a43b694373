"""Dates as people write them. Each function takes a column's distinct texts."""

import numpy as np
import pandas as pd

from longee.io.values.numerals import all_match, matches

_CLOCK = (
    r"(?:[ T:,]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[AaPp][Mm])?\s*(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
)
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_YEAR = r"(?:\d{4}|\d\d)"
_ISO = rf"\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}{_CLOCK}|\d{{4}}-\d\d"
_NAMED = rf"(?:{_DAY}[-/ .]*{_MONTH}[-/ ,]*{_YEAR}|{_MONTH}[- ]{_DAY}[-, ]+{_YEAR}){_CLOCK}"
_NUMERIC = rf"\d{{1,2}}[-/.]\d{{1,2}}[-/.]{_YEAR}{_CLOCK}"
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_PARTS = r"^(\d+)[-/.](\d+)[-/.](\d+)(.*)$"
_PLACES = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
# Two-digit years from here on are in the 1900s, as in POSIX.
_PIVOT_YEAR = 69


def look_like_dates(texts: pd.Series) -> np.ndarray:
    if all_match(texts, _COMPACT):
        return np.ones(len(texts), bool)
    return matches(texts, f"{_ISO}|{_NAMED}|{_NUMERIC}")


def may_be_compact(numbers: np.ndarray) -> bool:
    """Whether all that are present lie where dates such as 20240131 do."""
    return not (numbers < 19000101).any() and not (numbers > 20991231).any()


def to_dates(texts: pd.Series, order: str) -> pd.Series:
    """The dates, with NaT for a text that is no real date in this order."""
    numeric = matches(texts, _NUMERIC)
    written = texts.astype(object)
    if numeric.any():
        parts = written[numeric].str.extract(_PARTS)
        year, month, day = (parts[place].astype(int) for place in _PLACES[order])
        year += np.where(
            parts[_PLACES[order][0]].str.len() > 2, 0, np.where(year < _PIVOT_YEAR, 2000, 1900)
        )
        iso = (
            year.map("{:04}".format)
            + "-"
            + month.map("{:02}".format)
            + "-"
            + day.map("{:02}".format)
        )
        # The parser would otherwise swap an impossible month with the day.
        written[numeric] = (iso + parts[3]).where(month <= 12, "")
    written = written.str.replace(r"(?<=[A-Za-z]\d{4}):", " ", regex=True)
    written = written.mask(matches(texts, r"\d{4}[-/.](?:1[3-9]|[2-9]\d).*"), "")
    read = pd.to_datetime(written, format="mixed", errors="coerce", utc=True).dt.tz_localize(None)
    return read.where(read.dt.year.between(1, 9999))


def orders_that_fit(texts: pd.Series) -> list[str]:
    """The orders under which all are real dates. Of orders that agree, only the first is given."""
    orders = ["day-first", "month-first"]
    if matches(texts, rf"\d\d-\d\d-\d\d{_CLOCK}").all():
        orders.append("year-first")
    if not matches(texts, _NUMERIC).any():
        return orders[:1]
    readings: dict[str, pd.Series] = {}
    for order in orders:
        dates = to_dates(texts, order)
        if dates.notna().all() and not any(map(dates.equals, readings.values())):
            readings[order] = dates
    return list(readings)


def settled_order(texts: pd.Series) -> str | None:
    """The order of day and month, if these texts prove it."""
    numeric = texts[matches(texts, _NUMERIC)]
    if numeric.empty:
        return None
    valid = [order for order in _PLACES if to_dates(numeric, order).notna().all()]
    return valid[0] if len(valid) == 1 else None
