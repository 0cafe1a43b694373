"""Columns and their values in words: the plan's labels, or else the file's own."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from longee.formula.parsing import parse_sides
from longee.formula.syntax import Expression
from longee_workflow.plans.report.wording import in_words

_AS_FACTOR = ("C", "factor", "as.factor", "relevel")
# A label that starts with one of these loses its capital within a sentence.
_COMMON_NOUNS = ("Change", "Percent", "Number", "Total", "Score", "Weight", "Response", "Pain")
_SAY_NOTHING_ALONE = ("yes", "no", "true", "false")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class Labels:
    """The words that the plan has `stated`, and those `in_file`, by folded name."""

    stated: Mapping[str, str]
    in_file: Mapping[str, Mapping[str, Any]]

    def column(self, name: str) -> str:
        stated = {column.casefold(): words for column, words in self.stated.items()}
        folded = name.casefold()
        return stated.get(folded) or self.in_file.get(folded, {}).get("label") or name

    def level(self, name: str, value: str) -> str:
        """A value, in the file's words for it if it is a code."""
        code = f"{float(value):.10g}" if _is_number(value) else value
        return self.in_file.get(name.casefold(), {}).get("values", {}).get(code, value)

    def value(self, name: str | None, value: str) -> str:
        """A value that can stand alone: "placebo", but "Week 12"."""
        if name is None:
            return value
        words = self.level(name, value)
        is_bare = _is_number(words) or len(words) < 3 or words.casefold() in _SAY_NOTHING_ALONE
        return f"{self.column(name)} {words}" if is_bare else words

    def setting(self, setting: Mapping[str, Sequence[str]]) -> str:
        """Some columns' values. Several of one column are averaged."""
        phrases = [
            in_words(self.value(name, value) for value in values)
            + (" averaged" if len(values) > 1 else "")
            for name, values in setting.items()
        ]
        return ", ".join(phrases)

    def expression(self, expression: Expression) -> str:
        is_column = expression.is_column or (
            expression.function in _AS_FACTOR
            and len(expression.columns) == 1
            and not any(
                name not in _AS_FACTOR and "Treat" not in name for name, _ in expression.calls()
            )
        )
        if is_column:
            return self.column(expression.columns[0])
        return expression.text[2:-1] if expression.function == "I" else expression.text

    def within(self, text: str) -> str:
        """A column's name, an expression or a condition, with the label of each column in it."""
        if self.column(text) != text:
            return self.column(text)
        names = r"""'[^']*'|"[^"]*"|`([^`]+)`|[^\W\d][\w.]*(?![\w.(])"""
        return re.sub(names, lambda word: self.column(word[1] or word[0]), text)

    def coefficient(self, name: str) -> str:
        """A coefficient's name, such as `arm[T.drug]:week`, or else a combination as it is written."""
        parts = []
        for part in re.split(r":(?![^[]*])", name):
            level = re.fullmatch(r"(?:C\((\w+)\)|([\w .]+))\[T\.([^]]*)]", part)
            if level is None and not re.fullmatch(r"[\w.]+", part):
                return f"the term {name}"
            parts.append(self.value(level[1] or level[2], level[3]) if level else self.column(part))
        return f"the interaction of {in_words(parts)}" if len(parts) > 1 else f"the term {parts[0]}"

    def response(self, formula: str, event_level: str | None = None) -> str:
        """The formula's left side. Within a computed one, each column has its label."""
        response = parse_sides(formula, "The formula")[0]
        assert response is not None
        words = self.expression(response)
        if not response.is_column and response.function not in _AS_FACTOR:
            words = self.within(words)
        if words.partition(" ")[0] in _COMMON_NOUNS:
            words = words[0].lower() + words[1:]
        return words if event_level is None else f"{words} ({event_level})"
