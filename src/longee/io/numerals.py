"""Numbers as people write them. Each function takes a column's distinct texts."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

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
    found = pc.match_substring_regex(pa.array(texts.array), f"^(?:{pattern})$")
    return np.asarray(found, dtype=bool)


def readable(texts: pd.Series) -> dict[str, np.ndarray]:
    """For each decimal mark, which texts are numbers under it."""
    return {mark: matches(texts, pattern) for mark, pattern in _PATTERNS.items()}


def marks_that_fit(texts: pd.Series) -> list[str]:
    return [mark for mark, fits in readable(texts).items() if fits.all()]


def are_decorated_numbers(texts: pd.Series) -> bool:
    """Whether these are quantities such as 5% or $3. A few doses such as 100mg are labels."""
    return bool(
        matches(texts, _WITH_SIGN).all() or (len(texts) > 12 and matches(texts, _WITH_UNIT).all())
    )


def to_numbers(texts: pd.Series, decimal: str) -> np.ndarray:
    bare = texts.str.replace("−", "-").str.replace(rf"[^-+\deE{decimal}]", "", regex=True)
    kind = np.int64 if matches(bare, r"[-+]?\d{1,18}").all() else np.float64
    return bare.str.replace(",", ".").to_numpy(dtype=object).astype(kind)
