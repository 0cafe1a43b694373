"""From a command's flags to the table and the keywords that an estimator takes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longee.cli.flags import FLAGS, PANEL, READING, parsed, spelling
from longee.errors import InputError
from longee.io.reader import DataFile
from longee.io.source import ReadOptions
from longee.panel.safe_formula import safe_columns


def open_file(path: Path, given: Mapping[str, Any]) -> DataFile:
    options: dict[str, Any] = {
        keyword: tuple(value) if isinstance(value, list) else value
        for keyword, value in given.items()
        if keyword in READING or keyword in PANEL
    }
    return DataFile.open(path, ReadOptions(**options))


def read_for_model(
    path: Path, formula: str, given: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """The columns that the model uses, the estimator's keywords, and the reader's notes.

    A column takes the spelling that the formulas give it, whatever the file and the flags have.
    """
    keywords = {key: parsed(key, value) for key, value in given.items() if key not in READING}
    in_formulas = list(safe_columns(formula, "The formula"))
    for keyword, value in keywords.items():
        if FLAGS[keyword].role == "formula":
            names = safe_columns(value, spelling(keyword))
            # In the model for pairs of visits, `lag` is the time between them and no column.
            in_formulas += [name for name in names if (keyword, name) != ("lag_formula", "lag")]
    file = open_file(path, given)
    spellings: dict[str, str] = {}

    def spelt(name: str) -> str:
        return spellings.setdefault(file.find(name), name)

    for name in in_formulas:
        if spelt(name) != name:
            raise InputError(
                f"One column is written as both {spelt(name)!r} and {name!r}. Use one."
            )
    for keyword, value in keywords.items():
        role = FLAGS[keyword].role
        if role == "by-column":
            keywords[keyword] = {
                spelt(name): list(map(spelt, one)) if isinstance(one, list) else one
                for name, one in value.items()
            }
        elif role in ("column", "rate") and isinstance(value, str):
            keywords[keyword] = spelt(value)
    return file.table(spellings.values()), keywords, file.notes
