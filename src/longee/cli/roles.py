"""Guesses at what each column is for, and at the flags a file needs. Only `inspect` guesses."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from keyword import iskeyword

import numpy as np
import pandas as pd

from longee.analysis.reading import PARAMETER_COLUMNS
from longee.columns import is_text

_SUBJECT = (
    r"id|id_?n\w*|\w*[ _.]id|(usubj|subj|pat|person|participant|child|animal|firm|cluster)\w*"
)
_TIME = r"(\w*[ _.])?(visit|week|day|month|year|time|date|wave|period|occasion)s?([ _.]\w*|num)?"
_RESPONSE = r"y|outcome|response|change"
_ARM = r"arm|group|treat(ment)?|trt|therapy|tx|intervention"
_CENTRE = (
    r"(cent(er|re)|site|clinic|hospital|country|region|study|investigator)([ _.]?(id|no|number))?"
)
_BASELINE = r"base(line)?|basval|bl|base(line)?[ _.]\w+|\w+[ _.](base(line)?|bl)"
_COUNT = r"\w*(count|seizure|episode|attack|relapse|exacerbation)s?"
_DECIMAL = r"[-+]?\d*[.,]\d*[1-9]\d*"
_MOST_CATEGORIES = 7
_EVENT = r"redcap_event_name|Event Name"
_FORM_STATUS = r"\w+_(complete|timestamp)|Complete\?"

# The standard names of CDISC's ADaM and SDTM and of REDCap, the preferred first.
_STANDARD_SUBJECT = ("USUBJID", "SUBJID", "record_id", "Record ID")
_STANDARD_TIME = ("AVISITN", "AVISIT", "VISITNUM", "VISIT", "ADY", "ADT")
_STANDARD_RESPONSE = ("AVAL", "AVALC", "CHG", "[A-Z]{2}STRESN")
_STANDARD_ARM = ("TRTP", "TRT01P", "TRTA", "TRT01A")
_BOOKKEEPING = (
    rf"redcap_\w+|{_FORM_STATUS}|Repeat Inst\w+|[A-Z]{{1,2}}SEQ|A?VISIT(N|NUM|DY)?"
    r"|ADY|PARAMN?|PARAMCD|ABLFL|ANL\d\dFL|DTYPE"
)


def _named_like(pattern: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]


def _matching_in_order(patterns: Iterable[str], names: Iterable[str]) -> list[str]:
    names = list(names)
    return [name for pattern in patterns for name in _named_like(pattern, names)]


def guess_id(cells: pd.DataFrame) -> str | None:
    """The likeliest column of subjects.

    A standard name comes first, then the column with most values among those named like a subject,
    and then the one that best fits the visits.
    """
    if standard := _matching_in_order(_STANDARD_SUBJECT, cells.columns):
        return standard[0]
    if _named_like(_EVENT, cells.columns[1:]):
        return str(cells.columns[0])
    counts = {str(name): column.nunique() for name, column in cells.items()}
    repeating = [name for name, count in counts.items() if 1 < count < len(cells)]
    named = _named_like(_SUBJECT, repeating) or _named_like(_SUBJECT, counts)
    return max(named, key=counts.__getitem__) if named else _unnamed_id(cells, repeating, counts)


def _unnamed_id(cells: pd.DataFrame, repeating: list[str], counts: dict[str, int]) -> str | None:
    """The column of labels that has each time once, or else the first whose rows stand together."""
    times = _named_like(_TIME, repeating)
    labels = [
        name
        for name in repeating
        if name not in times
        and not pd.Series(cells[name].dropna().unique()).astype(str).str.fullmatch(_DECIMAL).any()
    ]
    with_distinct_times = [
        name for name in labels if any(not cells.duplicated([name, time]).any() for time in times)
    ]
    if with_distinct_times:
        # A measurement with many values can pass for it by chance.
        return min(with_distinct_times, key=counts.__getitem__)
    in_runs = [
        name for name in labels if (np.diff(pd.factorize(cells[name])[0]) != 0).sum() < counts[name]
    ]
    return max(in_runs, key=counts.__getitem__) if in_runs else next(iter(labels), None)


def column_that_parts_subjects(table: pd.DataFrame, id: list[str], time: str | None) -> str | None:
    """A column of centres or arms within which the ids start again, if the visits show that they do."""
    if not has_contradictions(table, id, time):
        return None
    others = [name for name in table if name not in (*id, time)]
    for name in _matching_in_order([_CENTRE, *_STANDARD_ARM, _ARM], others):
        # Without times, a subject whose arm changes may have crossed over.
        is_evident = time is not None or _named_like(_CENTRE, [name])
        if (
            is_evident
            and table[name].notna().all()
            and not has_contradictions(table, [name, *id], time)
        ):
            return name
    return None


def has_contradictions(table: pd.DataFrame, id: list[str], time: str | None) -> bool:
    """Whether some id has two rows at one time or, if there are no times, is in two centres."""
    if time is not None:
        return bool(table.dropna(subset=[*id, time]).duplicated([*id, time]).any())
    centres = _named_like(_CENTRE, [name for name in table if name not in id])
    return bool(centres and _changing_within(table[[*id, *centres]], id))


def _changing_within(table: pd.DataFrame, keys: list[str]) -> list[str]:
    changes = table.groupby(keys, observed=True).nunique().max() > 1
    return list(changes.index[changes])


def guess_time(table: pd.DataFrame, id: list[str]) -> str | None:
    """The likeliest column of times: of those named like a time, the nearest to a shared schedule."""
    changing = _changing_within(table, id)
    if _named_like("USUBJID|SUBJID", id) and (
        standard := _matching_in_order(_STANDARD_TIME, changing)
    ):
        return standard[0]
    changing = [name for name in changing if not _named_like(_FORM_STATUS, [name])]
    quantities = [name for name in changing if not is_text(table[name])]
    if events := _named_like(_EVENT, changing):
        # REDCap's events are the visits, so a field is their time only if it follows from them.
        measured = _changing_within(table, events[:1])
        quantities = [name for name in quantities if name not in measured]
    dates = [name for name in quantities if table[name].dtype.kind == "M"]
    candidates = (
        [name for name in _named_like(_TIME, quantities) if name not in dates]
        or _named_like(_EVENT, changing)
        or _named_like(_TIME, dates)
        or dates
        or _named_like(f"{_TIME}|avisit", changing)
    )
    return min(candidates, key=lambda name: table[name].nunique(), default=None)


def guess_response(table: pd.DataFrame, id: list[str], time: str | None) -> str | None:
    changing = _changing_within(table, id)
    if time is not None:
        at_one_time = _changing_within(table, [time])
        changing = [name for name in changing if name in at_one_time]
    usable = [
        name
        for name in changing
        if not _named_like(f"{_TIME}|{_BOOKKEEPING}", [name])
        and (table[name].dtype.kind in "biuf" or table[name].nunique() == 2)
    ]
    return next(iter(_matching_in_order([*_STANDARD_RESPONSE, _RESPONSE], usable) or usable), None)


def guess_arm(table: pd.DataFrame, id: list[str]) -> str | None:
    """A column of treatments that every subject has."""
    for name in _matching_in_order([*_STANDARD_ARM, _ARM], table.columns):
        if 1 < table[name].nunique() <= 6 and table[name].notna().mean() > 0.9:
            return name if table.groupby(name, observed=True)[id[-1]].nunique().min() > 1 else None
    return None


def guess_baseline(table: pd.DataFrame, id: list[str]) -> str | None:
    """A number of the subject that is named like the response's value at baseline."""
    for name in _matching_in_order(["BASE", _BASELINE], table.columns):
        column = table[name]
        is_number = (
            column.dtype.kind in "iuf" and column.nunique() > 1 and column.notna().mean() > 0.9
        )
        if is_number and name not in id and not _changing_within(table[[*id, name]], id):
            return name
    return None


def guess_family(column: pd.Series) -> str:
    """The family that a response's values suggest."""
    values = column.dropna()
    if values.nunique() == 2:
        return "binomial"
    if is_text(values):
        return "ordinal"
    if values.dtype.kind not in "iuf" or not ((values >= 0) & (values % 1 == 0)).all():
        return "gaussian"
    skew = values.astype(float).skew()
    if _named_like(_COUNT, [str(column.name)]):
        return "poisson"
    is_short_scale = values.nunique() == np.ptp(values) + 1 <= _MOST_CATEGORIES
    if is_short_scale and (values.min() == 1 or skew < 0.3):
        return "ordinal"
    is_near_zero = values.min() <= 0.2 * values.mean()
    return "poisson" if is_near_zero and skew > (0.3 if values.mean() < 10 else 1) else "gaussian"


def is_binary(values: pd.Series) -> bool:
    return values.nunique() == 2 and (is_text(values) or bool(values.isin([0, 1]).all()))


def term(name: str) -> str:
    """A column's name as a formula takes it."""
    return name if name.isidentifier() and not iskeyword(name) else f"`{name}`"


def guess_wide(names: list[str]) -> str | None:
    """The prefix that most columns share before a number, as wide= takes it."""
    matches = (re.fullmatch(r"(.*?[^\W\d_])[ _.-]*\d+", name) for name in names)
    prefixes = Counter(match[1] for match in matches if match)
    if not prefixes or max(prefixes.values()) < 2:
        return None
    prefix = max(prefixes, key=prefixes.__getitem__)
    name = re.split(r"[ _.-]+(?=[^ _.-]+$)", prefix)[0]
    name = "y" if len(name) == 1 or _named_like(_TIME, [name]) else name
    return prefix if name == prefix else f"{name}={prefix}"


def first_row_only(table: pd.DataFrame, id: list[str]) -> list[str]:
    """The columns that most subjects have in just one of their several rows."""
    subjects = table.groupby(id, observed=True)
    counts = subjects.count()[subjects.size() > 1]
    once = [name for name in counts if counts[name].max() == 1 and counts[name].mean() > 0.5]
    return [name for name in once if not _named_like(_BOOKKEEPING, [name])]


def has_ids_on_first_rows(column: pd.Series) -> bool:
    return bool(
        column.isna().mean() >= 0.4 and column.notna().iloc[0] and column.dropna().is_unique
    )


def visit_codes(column: pd.Series) -> list[float]:
    """Visit numbers such as 99, far beyond the others, which stand for the end of treatment or the like."""
    if column.dtype.kind not in "iuf":
        return []
    is_code = column.isin([98, 99, 998, 999, 9999])
    beyond = column[is_code & (column > 1.5 * column[~is_code].max())]
    return [float(code) for code in beyond.dropna().unique()]


def change_from_baseline(table: pd.DataFrame) -> tuple[str, str] | None:
    """ADaM's columns of the change and of the baseline value, if both have numbers."""
    numeric = [
        name for name in table if table[name].dtype.kind in "iuf" and table[name].nunique() > 2
    ]
    names = _matching_in_order(("CHG", "BASE"), numeric)
    return (names[0], names[1]) if len(names) == 2 else None


def guess_control(arm: pd.Series) -> str | None:
    controls = _named_like(
        r".*(placebo|control|vehicle|sham).*|pbo", map(str, arm.dropna().unique())
    )
    return controls[0] if len(controls) == 1 else None


def row_choices(table: pd.DataFrame, keys: list[str]) -> Iterator[tuple[str, str]]:
    """Conditions that leave one observed record for each subject and visit, each with its reason."""
    for name in _named_like(PARAMETER_COLUMNS, table.columns)[:1]:
        counts = table[name].value_counts(sort=False)
        if (counts > 0).sum() > 1:
            chosen = counts.idxmax()
            yield f"{name} == {chosen!r}", f"one of {(counts > 0).sum()} parameters"
            table = table[table[name] == chosen]
    for name in _named_like("DTYPE|redcap_repeat_instrument", table.columns):
        if table[name].isna().any() and (kinds := table[name].dropna().unique().tolist()):
            reason = "derived rows" if name.upper() == "DTYPE" else "repeating instruments"
            yield f"{name} not in {kinds!r}", f"without {reason}"
            table = table[table[name].isna()]
    for name in _named_like("AVISITN", table.columns):
        for code in visit_codes(table[name]):
            yield f"{name} != {code:g}", f"without visit {code:g}, which is a code and no time"
            table = table[table[name] != code]
    for name in _named_like("ANL01FL", table.columns):
        visits = table.dropna(subset=keys)
        flagged = visits[visits[name] == "Y"].drop_duplicates(keys)
        # A flag that most visits lack marks something else, such as each subject's worst value.
        is_for_visits = 2 * len(flagged) > len(visits.drop_duplicates(keys))
        if visits.duplicated(keys).any() and is_for_visits:
            yield f"{name} == 'Y'", "the record flagged for analysis at each visit"
