"""The words that a file itself has for its columns, and for the codes in them."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from longee.columns import is_text
from longee.errors import InputError
from longee_workflow.plans.results.cohort import Cohort
from longee_workflow.plans.results.masking import plain_label

# In ADaM, the column PARAM says what these columns measure.
_OF_PARAMETER = {
    "AVAL": "{}",
    "AVALC": "{}",
    "BASE": "{} at baseline",
    "CHG": "Change from baseline in {}",
    "PCHG": "Percent change from baseline in {}",
}


def _column(cohort: Cohort, name: str) -> pd.Series | None:
    with suppress(InputError):
        return cohort.reading.file.without_notes().column(name)
    return None


def file_labels(cohort: Cohort, further: Iterable[str | None] = ()) -> dict[str, dict[str, Any]]:
    """By folded name, the `label` and the `values` in words of the analysis's and `further` columns."""
    file = cohort.reading.file
    parameter = _column(cohort, "PARAM")
    is_one_parameter = parameter is not None and parameter.nunique() == 1
    labels: dict[str, dict[str, Any]] = {}
    for name in filter(None, [*cohort.reading.table.columns, *further]):
        with suppress(InputError):
            spelling = file.find(name)
            words: dict[str, Any] = {"label": file.source.column_labels.get(spelling)}
            if parameter is not None and is_one_parameter and spelling.upper() in _OF_PARAMETER:
                words["label"] = _OF_PARAMETER[spelling.upper()].format(parameter.dropna().iloc[0])
            if spelling.endswith("N") and (values := _words_for_codes(cohort, spelling)):
                words = {"label": file.source.column_labels.get(spelling[:-1]), "values": values}
            labels[name.casefold()] = words
    return labels


def _words_for_codes(cohort: Cohort, name: str) -> dict[str, str]:
    """What a column such as AVISITN codes, where the column AVISIT has one text for each code."""
    codes = _column(cohort, name)
    texts = _column(cohort, name[:-1])
    if codes is None or texts is None or is_text(codes) or not is_text(texts):
        return {}
    rows = pd.DataFrame({"code": codes, "text": texts}).iloc[cohort.panel.rows]
    pairs = rows.assign(subject=cohort.panel.layout.subject).groupby(
        ["code", "text"], observed=True
    )
    counts = pairs["subject"].nunique()
    if not all(counts.index.get_level_values(level).is_unique for level in (0, 1)):
        return {}
    return {plain_label(code): str(text) for code, text in counts.index[counts >= cohort.fewest]}
