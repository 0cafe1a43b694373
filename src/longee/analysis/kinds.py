"""The kinds of value that an option takes.

Each has one parser, which takes the shell's text, a YAML value, or what it has itself returned.
"""

import csv
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from longee.errors import InputError

Spelt = Callable[[str], str]


class FormError(Exception):
    """A value is not of its kind. The argument is the part that is wrong."""


@dataclass(frozen=True)
class Kind:
    """`shell` is the type that a flag collects, and `form` says in words what is taken.

    `respelt` gives a parsed value with each column that it names passed through a function.
    """

    shell: Any
    schema: Mapping[str, Any]
    form: str
    parse: Callable[[str, Any], Any]
    respelt: Callable[[Any, Spelt], Any] = lambda value, spelt: value


def split_list(text: str) -> list[str]:
    """Items set apart by commas. One that has a comma of its own goes in double quotes."""
    return [
        item.strip()
        for item in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    ] or [""]


def join_list(items: Iterable[str]) -> str:
    return ",".join('"{}"'.format(one.replace('"', '""')) if "," in one else one for one in items)


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _label(given: Any) -> str:
    """YAML reads some labels as numbers, dates or truth values."""
    if given is None or isinstance(given, Mapping | list | tuple):
        raise FormError(given)
    return str(given)


def _items(given: Any) -> list[str]:
    """A list, or a text with commas."""
    return split_list(given) if isinstance(given, str) else list(map(_label, _several(given)))


def _text(keyword: str, given: Any) -> str:
    if isinstance(given, bool):
        raise FormError(given)
    return _label(given)


def _texts(keyword: str, given: Any) -> list[str]:
    return [_text(keyword, one) for one in _several(given)]


def _exactly(wanted: type) -> Callable[[str, Any], Any]:
    def parse(keyword: str, given: Any) -> Any:
        if type(given) is not wanted:
            raise FormError(given)
        return given

    return parse


def _number(keyword: str, given: Any) -> float:
    """Text counts, since YAML does not take 1e-8 for a number."""
    try:
        return float(_text(keyword, given))
    except ValueError:
        raise FormError(given) from None


def _number_or_column(keyword: str, given: Any) -> float | str:
    try:
        return _number(keyword, given)
    except FormError:
        return _text(keyword, given)


def _numbers(keyword: str, given: Any) -> list[float]:
    """The list is empty for the word "default"."""
    if given is True or str(given).casefold() == "default":
        return []
    return [_number(keyword, one) for one in _items(given)]


def _name_or_matrix(keyword: str, given: Any) -> str | list[list[float]]:
    if isinstance(given, str) and ";" not in given:
        return given
    lines = given.split(";") if isinstance(given, str) else _several(given)
    rows = [[_number(keyword, cell) for cell in _items(line)] for line in lines]
    if any(len(row) != len(rows) for row in rows):
        raise FormError(given)
    return rows


def _by_name(keyword: str, pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for label, value in pairs:
        name = _label(label).strip()
        value = value.strip() if isinstance(value, str) else value
        if not name or value is None or value == "":
            raise FormError(name or value)
        if name in values:
            raise InputError(f"{keyword}= is given twice for {name!r}.")
        values[name] = value
    return values


def _by_column(
    parse: Callable[[str, Any], Any],
    cut: Callable[[str, str], tuple[str, str, str]] = str.rpartition,
) -> Callable[[str, Any], dict[str, Any]]:
    """A parser of a mapping, or of texts such as x=0.3, whose values `parse` takes."""

    def by_column(keyword: str, given: Any) -> dict[str, Any]:
        if isinstance(given, Mapping):
            values = _by_name(keyword, given.items())
        else:
            values = _by_name(keyword, (cut(text, "=")[::2] for text in _texts(keyword, given)))
        return {name: parse(keyword, value) for name, value in values.items()}

    return by_column


def _variance(keyword: str, given: Any) -> float | str:
    return given if given == "within-subject" else _number(keyword, given)


def _setting(keyword: str, given: Any) -> dict[str, str]:
    if isinstance(given, str):
        # Only a comma before the next COLUMN= ends a value.
        given = re.split(r",(?=[^,=]*[^,=<>]=)", given)
    return _by_column(lambda keyword, value: _label(value), str.partition)(keyword, given)


def _settings(keyword: str, given: Any) -> list[dict[str, str]]:
    return [_setting(keyword, one) for one in _several(given)]


def _one_setting(keyword: str, given: Any) -> dict[str, str]:
    if len(settings := _settings(keyword, given)) != 1:
        raise InputError(f"Give {keyword}= once, as in arm=drug,site=2.")
    return settings[0]


def _levels_numbers(keyword: str, given: Any) -> dict[str, float]:
    if isinstance(given, Mapping):
        values = _by_name(keyword, given.items())
    else:
        values = _by_name(keyword, (item.rpartition(":")[::2] for item in _items(given)))
    return {level: _number(keyword, number) for level, number in values.items()}


def _by_level(keyword: str, given: Any) -> Any:
    if isinstance(given, Mapping) or "=" in str(given):
        return _by_column(_levels_numbers, str.partition)(keyword, given)
    return _number_or_column(keyword, given)


def _columns_in(value: Any, spelt: Spelt) -> Any:
    """A text is a column, and so is each key of a mapping."""
    if isinstance(value, list):
        return [_columns_in(one, spelt) for one in value]
    if isinstance(value, dict):
        return {spelt(name): one for name, one in value.items()}
    return spelt(value) if isinstance(value, str) else value


def _strategy_column(value: str, spelt: Spelt) -> str:
    """A word that is no column is left for the library, which knows the strategies."""
    try:
        return spelt(value)
    except InputError:
        return value


def _of(*types: str) -> dict[str, Any]:
    return {"type": list(types)}


_PAIRS = _of("object", "string", "array")

SWITCH = Kind(bool, _of("boolean"), "true or false", _exactly(bool))
WHOLE = Kind(int, _of("integer"), "a whole number", _exactly(int))
NUMBER = Kind(float, _of("number", "string"), "a number", _number)
TEXT = Kind(str, _of("string", "number"), "a word or a text", _text)
TEXTS = Kind(list[str], _of("string", "number", "array"), "a text, or a list of them", _texts)
FORMULA = Kind(str, _of("string"), "a formula, as in '~ arm + age'", _exactly(str))
COLUMN = Kind(str, TEXT.schema, "the name of a column", _text, _columns_in)
COLUMNS = Kind(list[str], TEXTS.schema, "the names of columns", _texts, _columns_in)
NUMBER_OR_COLUMN = Kind(str, TEXT.schema, "a number or a column", _number_or_column, _columns_in)
NUMBER_OR_LABEL = Kind(str, TEXT.schema, "a number or a category", _number_or_column)
STRATEGY = Kind(
    str,
    _of("string"),
    "a strategy such as at-random, or a column",
    _text,
    _strategy_column,
)
NUMBERS = Kind(
    str, _of("array", "number", "string", "boolean"), "numbers, as in 0,0.5,1, or default", _numbers
)
NAME_OR_MATRIX = Kind(
    str,
    _of("string", "array"),
    "a name, or a square matrix of numbers, as in '1,.5;.5,1'",
    _name_or_matrix,
)
MEASURES = Kind(
    list[str],
    _PAIRS,
    "prefixes, or the columns of each measure with their times",
    lambda keyword, given: given if isinstance(given, Mapping) else _texts(keyword, given),
)
LEVELS = Kind(
    list[str],
    _PAIRS,
    "a column and its levels, as in arm=Placebo,Drug",
    _by_column(lambda keyword, given: _items(given), str.partition),
)
NUMBER_BY_COLUMN = Kind(
    list[str], _PAIRS, "a column and a number, as in x=0.3", _by_column(_variance), _columns_in
)
COLUMNS_BY_COLUMN = Kind(
    list[str],
    _PAIRS,
    "a column and other columns, as in x=x2,x3",
    _by_column(lambda keyword, given: _items(given)),
    lambda value, spelt: {spelt(name): list(map(spelt, one)) for name, one in value.items()},
)
NUMBER_BY_LEVEL = Kind(
    str,
    _of("number", "string", "object"),
    "a number, a column, or a number for each level, as in arm=drug:0.5",
    _by_level,
    _columns_in,
)
SETTING = Kind(list[str], _PAIRS, "columns and values, as in arm=Drug", _one_setting, _columns_in)
SETTINGS = Kind(
    list[str], _PAIRS, "columns and values, as in arm=Drug,week=8", _settings, _columns_in
)
