"""Masking what a message tells of one subject: an id, a row or a value."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from longee_workflow.plans.language.document import as_keys

MASK = "[…]"
# A mean of fewer subjects than this, with its standard error, gives their values away.
FEWEST_SUBJECTS = 3

_QUOTED = r"(?<!\w)(?:'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\")(?!\w)"
_DATE = r"\d{4}-\d\d-\d\d(?:[ T][\d:.+]*\d)?"
_NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_TOKEN = re.compile(f"(?P<quoted>{_QUOTED})|(?P<date>{_DATE})|{_NUMBER}")
_COUNTED = re.compile(
    r"%| (of|more|empty|observed|different|(row|subject|cluster|cell|visit|level|parameter)s?)\b"
)


@dataclass
class Masker:
    """Masks what messages tell of single subjects, if it `is_on`.

    `public` is text that hides nothing: the plan, and the names of the columns.

    `in_full` gathers each masked message, with its original.
    """

    public: str
    is_on: bool
    in_full: dict[str, str] = field(default_factory=dict)
    _labels: dict[str, list[str]] = field(default_factory=dict)
    _rare: set[str] = field(default_factory=set)

    def learn(self, table: pd.DataFrame, id: Iterable[str]) -> None:
        """Take note of the subjects' labels, and of the texts that only a few subjects have."""
        id = [name for name in id if name in table]
        self.public = "\n".join([self.public, *map(str, table.columns)])
        for name in id:
            self._labels[name] = sorted(map(str, table[name].dropna().unique()), key=len)[::-1]
        for name in table.select_dtypes(exclude=["number", "bool", "datetime", "timedelta"]):
            counts = table[list({*id, name})].drop_duplicates()[name].value_counts()
            self._rare.update(map(str, counts.index[counts.between(1, FEWEST_SUBJECTS - 1)]))

    def __call__(self, message: str, *, quotes_data: bool = False) -> str:
        """The message, masked, and with the library's keywords written as a plan has them.

        Pass `quotes_data` for an error or a note of the reader. A warning is taken to quote data if
        it names a row or a column.
        """
        masked = message
        if self.is_on:
            sentences = re.split(r"(?<=[.?]) (?=[A-Z])", self._without_ids(message))
            masked = " ".join(self._sentence(sentence, quotes_data) for sentence in sentences)
        if masked != message:
            self.in_full[as_keys(masked)] = as_keys(message)
        return as_keys(masked)

    def _without_ids(self, message: str) -> str:
        for name, labels in self._labels.items():
            for label in (label for label in labels if f"{name} {label}" in message):
                named = rf"(?<!\w){re.escape(f'{name} {label}')}(?!\w)"
                message = re.sub(named, f"{name} {MASK}".replace("\\", r"\\"), message)
        return message

    def _sentence(self, sentence: str, quotes_data: bool) -> str:
        is_about_a_subject = MASK in sentence or re.search(r"\b[Rr]ows? \d", sentence) is not None
        quotes_data |= is_about_a_subject or sentence.startswith(("Column '", "In column '"))

        def shown(match: re.Match[str]) -> str:
            token = match[0]
            if match["quoted"]:
                text = token[1:-1]
                is_hidden = text in self._rare or (quotes_data and not self._is_public(text))
            elif match["date"]:
                is_hidden = True
            else:
                is_count = _COUNTED.match(sentence, match.end()) is not None
                is_rule = match.start() < sentence.find(", but ") or not is_about_a_subject
                is_plain = is_rule and (token in ("0", "1") or self._is_public(token))
                is_hidden = quotes_data and not (is_count or is_plain)
            return MASK if is_hidden else token

        return _TOKEN.sub(shown, sentence)

    def _is_public(self, text: str) -> bool:
        return re.search(rf"(?<![\w.]){re.escape(text)}(?!\w|\.\d)", self.public) is not None
