"""Columns of labels: value labels, the order of levels, and likely slips of the keyboard."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import permutations, takewhile

import numpy as np
import pandas as pd

from longee.errors import InputError
from longee.io.source import SUBJECT, RawTable, cell_text, tidy_name
from longee.io.values.distinct import Distinct
from longee.io.values.numerals import all_match, matches
from longee.io.values.summary_words import ANY_SUMMARY
from longee.options import listed, suggestion
from longee.privacy import private

MOST_LEVELS_OF_A_FACTOR = 20
_DOSE = r"(?i:placebo|control|(min|max)(imum)?|total)"
_MOST_LEVELS_COMPARED = 60
_LONGEST_LABEL_COMPARED = 500
_TIMES_COMMONER = 4


def without_labelled_gaps(column: pd.Series, source: RawTable, missing: Sequence[str]) -> pd.Series:
    """The codes, less those whose label is a mark of a missing value."""
    labels = source.value_labels.get(str(column.name), {})
    codes = [code for code, label in labels.items() if label.strip() in missing]
    return column.mask(column.isin(codes)) if codes else column


def with_value_labels(column: pd.Series, source: RawTable) -> pd.Series:
    """The column as its value labels, if each code has a different label, and otherwise unchanged."""
    labels = source.value_labels.get(str(column.name))
    if not labels:
        return column
    if column.dtype.kind in "if":
        # Codes that the file stores as text have become numbers by now.
        labels = {level_spelt(str(code), []): label for code, label in labels.items()}
    codes = sorted(column.dropna().unique())
    levels = [labels.get(code) for code in codes]
    if not any(levels):
        return column
    if None in levels or len(set(levels)) < len(levels):
        present = [f"{cell_text(code)} = {labels[code]}" for code in codes if code in labels]
        source.notes.append(
            f"Column {column.name!r} keeps its codes, since not each has a label of its own "
            f"({private(listed(present, 4))}). If one marks a missing value, give it as missing=."
        )
        return column
    source.notes.append(
        f"Column {column.name!r} was read as its labels. For the codes, give value_labels=False."
    )
    return column.astype(object).map(labels).astype(pd.CategoricalDtype(levels))


def in_order(
    column: pd.Series, level_texts: Sequence[str], notes: list[str], *, is_time: bool
) -> pd.Series:
    """The column as categories in the listed order. A level listed alone is the reference."""
    column = column.astype("category").cat.remove_unused_categories()
    present = list(column.cat.categories)
    name = column.name
    levels = [level_spelt(text, present) for text in level_texts]
    if not levels or len(set(levels)) < len(levels):
        raise InputError(f"levels= must list each level of {name!r} once, not {list(level_texts)}.")
    absent = [level for level in levels if level not in present]
    unlisted = [level for level in present if level not in levels]
    if absent and unlisted:
        raise InputError(
            f"levels= lists {absent[0]!r}, which column {name!r} does not have. "
            + private(suggestion(absent[0], map(cell_text, unlisted)))
        )
    if unlisted and (len(levels) > 1 or is_time):
        raise InputError(
            f"Column {name!r} also has {private(listed(map(cell_text, unlisted)))}, which levels= does not "
            "list. List every level, or leave those rows out with where=."
        )
    if absent:
        notes.append(f"levels= lists {listed(absent)}, which no row of {name!r} has.")
    if is_time:
        notes.append(
            f"As times, the levels of {name!r} count as 0, 1, 2 and so on, in equal steps."
        )
    ordered = column.cat.set_categories([*levels, *unlisted], ordered=len(unlisted) < 2)
    is_whole = all(isinstance(level, float) and level.is_integer() for level in (*levels, *present))
    return ordered.cat.rename_categories(int) if is_whole else ordered


def level_spelt(text: str, levels: list[object]) -> object:
    """The level that the text spells, exactly or else apart from case, spaces or leading zeros.

    If no level fits, it is the text itself, or its number where no level is text.
    """
    if text in levels:
        return text
    alike = [level for level in levels if tidy_name(level).casefold() == tidy_name(text).casefold()]
    if len(alike) == 1:
        return alike[0]
    try:
        number = float(text)
    except ValueError:
        return text
    if any(isinstance(level, str) for level in levels):
        padded = [level for level in levels if str(level).isdecimal() and int(str(level)) == number]
        return padded[0] if len(padded) == 1 else text
    return next((level for level in levels if level == number), number)


def are_labels_among_numbers(column: Distinct, is_number: np.ndarray) -> bool:
    """Whether the words name groups or subjects, as in Placebo, 5 and 10, and mark no missing value."""
    if not is_number.any() or column.counts[~is_number].min() == 1:
        return False
    words = column.texts[~is_number]
    # Among ids, such a word is left only where its rows were found to be a subject's visits.
    if SUBJECT.fullmatch(column.name) and all_match(words, ANY_SUMMARY):
        return not matches(words, "(?i:.*missing.*)").any()
    return len(is_number) <= MOST_LEVELS_OF_A_FACTOR and all_match(words, _DOSE)


def near_spellings(column: Distinct) -> Iterator[str]:
    """A note for each rare label that is one slip away from a common one."""
    name = column.name
    texts = column.texts
    if len(texts) > _MOST_LEVELS_COMPARED:
        return
    if not any(_is_slip(*pair) for pair in permutations(texts.unique(), 2)):
        return
    rows = (
        pd.Series(column.counts, texts.to_numpy())
        .groupby(level=0)
        .sum()
        .sort_values(ascending=False)
    )
    for rare, rare_count in rows.items():
        for common, common_count in rows[rows >= _TIMES_COMMONER * rare_count].items():
            if _is_slip(rare, common):
                noun = "rows" if rare_count > 1 else "row"
                yield (
                    f"Column {name!r} has {private(repr(rare))} in {rare_count} {noun} and "
                    f"{private(repr(common))} in "
                    f"{common_count}. They were kept apart: correct the file if they are the same."
                )
                break


def _is_slip(label: str, other_label: str) -> bool:
    """Whether two labels differ only in case, accents or punctuation, or by one slip in a long word."""
    if max(len(label), len(other_label)) > _LONGEST_LABEL_COMPARED:
        return False
    words = [
        re.findall(r"[^\W_]+|[+<>]|-$", re.sub("[\u0300-\u036f]", "", plain))
        for plain in (
            unicodedata.normalize("NFD", text.casefold()) for text in (label, other_label)
        )
    ]
    if re.findall(r"\d+", label) != re.findall(r"\d+", other_label):
        return False
    if "".join(words[0]) == "".join(words[1]):
        return True
    differing = [pair for pair in zip(*words, strict=False) if pair[0] != pair[1]]
    # Short words that differ, as in "Arm A" and "Arm B" or "II" and "III", differ on purpose.
    if len(words[0]) != len(words[1]) or len(differing) != 1 or len(differing[0][1]) < 4:
        return False
    first, second = differing[0]
    # Strip the letters that they share at the start, and then those at the end.
    for _ in range(2):
        shared = len(list(takewhile(bool, map(str.__eq__, first, second))))
        first = first[shared:][::-1]
        second = second[shared:][::-1]
    return max(len(first), len(second)) == 1 or (len(first) == 2 and first == second[::-1])
