"""Numbers as people write them. Most functions take a column's distinct texts."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from longee.io.cell_bytes import CellBytes, chunks

_GAPS = " '’\xa0\u202f"


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_GAPS}]\d{{3}})+"
    digits = rf"(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return rf"[-+−]?{digits}(?:[eE][-+]?\d+)?"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_WITH_SIGN = r"[-+−(<>≤≥]?\s*[$€£¥]?\s*-?\d[\d.,]*\s*[%$€£¥)]?"
_WITH_UNIT = r"[-+−]?\d[\d.,]*\s*[^\d\s]{1,8}"


def matches(texts: pd.Series, pattern: str) -> np.ndarray:
    # pandas would hand some of these patterns to Python's engine, one text at a time.
    is_match = pc.match_substring_regex(pa.array(texts.array), f"^(?:{pattern})$")
    return np.array(is_match, dtype=bool)


def all_match(texts: pd.Series, pattern: str) -> bool:
    # The first few texts usually settle it.
    return all(matches(sample, pattern).all() for sample in (texts.head(20), texts))


def readable(texts: pd.Series) -> dict[str, np.ndarray]:
    """For each decimal mark, which texts are numbers under it."""
    written = b"".join(CellBytes(chunk).joined() for chunk in chunks(pa.array(texts.array)))
    if b"." not in written and b"," not in written:
        return dict.fromkeys(_PATTERNS, matches(texts, _PATTERNS["."]))
    return {mark: matches(texts, pattern) for mark, pattern in _PATTERNS.items()}


def marks_that_fit(texts: pd.Series) -> list[str]:
    return [mark for mark, fits in readable(texts).items() if fits.all()]


def are_decorated_numbers(texts: pd.Series) -> bool:
    """Whether the texts are quantities such as 5% or $3. A few doses such as 100mg are labels."""
    return all_match(texts, _WITH_SIGN) or (len(texts) > 12 and all_match(texts, _WITH_UNIT))


def to_numbers(texts: pd.Series, decimal: str) -> np.ndarray:
    bare = texts.str.replace("−", "-").str.replace(rf"[^-+\deE{decimal}]", "", regex=True)
    plain = pc.utf8_ltrim(pa.array(bare.str.replace(",", ".").array), "+")
    kind = pa.int64() if matches(bare, r"[-+]?\d{1,18}").all() else pa.float64()
    return np.array(pc.cast(plain, kind))


def plain_numbers(
    column: pd.Series, decimal: str, gaps: Collection[str]
) -> tuple[np.ndarray, bool] | None:
    """Parse a whole column of bare numbers and `gaps` with Arrow, and say if any has the decimal mark.

    The result is None for any other column, and for digits that may be a code, such as 007.
    """
    cells = pa.array(column.array)
    absent = pa.array(gaps, cells.type)
    has_codes = any(gap[-1:].isdigit() for gap in gaps)
    values: np.ndarray = np.empty(len(cells), np.int64)
    start = 0
    is_marked = False
    for chunk in chunks(cells):
        chunk = chunk.fill_null("") if chunk.null_count else chunk
        if b" " in CellBytes(chunk).joined():
            chunk = pc.ascii_trim_whitespace(chunk)
        is_gap = has_codes | ~CellBytes(chunk).ends_in_digit()
        if is_gap.any():
            is_gap[is_gap.copy()] = np.asarray(pc.is_in(chunk.filter(is_gap), absent))
        present = chunk.filter(~is_gap) if is_gap.any() else chunk
        written = CellBytes(present)
        joined = written.joined()
        has_mark = decimal.encode() in joined
        if decimal == "," and b"." in joined:
            return None
        is_marked |= has_mark
        is_whole = not has_mark and not joined.translate(None, b"0123456789-")
        lengths = written.lengths()
        if is_whole and ((lengths > 15) | ((written.first() == ord("0")) & (lengths > 1))).any():
            return None
        if decimal == ",":
            present = written.replaced(b",", b".")
        try:
            numbers = np.asarray(pc.cast(present, pa.int64() if is_whole else pa.float64()))
        except pa.ArrowInvalid:
            return None
        if not is_whole and not (np.isfinite(numbers).all() and (has_mark or b"+" not in joined)):
            return None  # Arrow takes "inf" for a number, and would make a float of +1.
        if values.dtype.kind == "i" and (is_gap.any() or not is_whole):
            whole = values[:start]
            values = np.empty(len(cells))
            values[:start] = whole
        chunk_values = values[start : start + len(chunk)]
        start += len(chunk)
        if is_gap.any():
            chunk_values[:] = np.nan
            chunk_values[~is_gap] = numbers
        else:
            chunk_values[:] = numbers
    return values, is_marked
