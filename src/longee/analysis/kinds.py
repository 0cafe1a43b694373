"""The kinds of value that an option takes.

Each kind has one parser, whose `raw` value is the shell's text, a YAML value, or what the parser
has itself returned.
"""

import csv
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from longee.errors import InputError

Respeller = Callable[[str], str]


class FormError(Exception):
    """A value is not of its option's kind. The exception's argument is the part that is wrong."""


@dataclass(frozen=True)
class Kind:
    """A kind of value, with its JSON schema and its parser.

    `shell` is the type that a flag collects, and `form` says in words what is taken. `respell_columns`
    gives a parsed value with each column that it names passed through a function.
    """

    shell: Any
    schema: Mapping[str, Any]
    form: str
    parse: Callable[[str, object], Any]
    respell_columns: Callable[[Any, Respeller], Any] = lambda value, respell: value


def split_list(text: str) -> list[str]:
    """Split a text at its commas. An item that contains a comma goes in double quotes."""
    return [
        item.strip()
        for item in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    ] or [""]


def join_list(items: Iterable[str]) -> str:
    return ",".join(map(_quoted_if_needed, items))


def _quoted_if_needed(item: str) -> str:
    return '"{}"'.format(item.replace('"', '""')) if "," in item else item


def _as_list(raw: object) -> list[object]:
    return list(raw) if isinstance(raw, list | tuple) else [raw]


def _label(raw: object) -> str:
    """A single value as text, since YAML reads some labels as numbers, dates or truth values."""
    if raw is None or isinstance(raw, Mapping | list | tuple):
        raise FormError(raw)
    return str(raw)


def _split_items(raw: object) -> list[str]:
    """The labels in a list, or in a text with commas."""
    return split_list(raw) if isinstance(raw, str) else list(map(_label, _as_list(raw)))


def _text(keyword: str, raw: object) -> str:
    if isinstance(raw, bool):
        raise FormError(raw)
    return _label(raw)


def _texts(keyword: str, raw: object) -> list[str]:
    return [_text(keyword, value) for value in _as_list(raw)]


def _of_exact_type(required_type: type) -> Callable[[str, object], object]:
    def parse(keyword: str, raw: object) -> object:
        if type(raw) is not required_type:
            raise FormError(raw)
        return raw

    return parse


def _whole(keyword: str, raw: object) -> int:
    """A whole number, which as in JSON may be written 5.0."""
    if isinstance(raw, bool) or not (isinstance(raw, int | float) and float(raw).is_integer()):
        raise FormError(raw)
    return int(raw)


def _number(keyword: str, raw: object) -> float:
    """A number, which may be given as text, since YAML does not take 1e-8 for a number."""
    try:
        return float(_text(keyword, raw))
    except ValueError:
        raise FormError(raw) from None


def _number_or_column(keyword: str, raw: object) -> float | str:
    try:
        return _number(keyword, raw)
    except FormError:
        return _text(keyword, raw)


def _numbers(keyword: str, raw: object) -> list[float]:
    """A list of numbers, which is empty for the word "default" and for true."""
    if raw is True or str(raw).casefold() == "default":
        return []
    return [_number(keyword, item) for item in _split_items(raw)]


def _name_or_matrix(keyword: str, raw: object) -> str | list[list[float]]:
    if isinstance(raw, str) and ";" not in raw:
        return raw
    if not (raw and isinstance(raw, str | list | tuple)):
        raise FormError(raw)
    lines = raw.split(";") if isinstance(raw, str) else _as_list(raw)
    rows = [[_number(keyword, cell) for cell in _split_items(line)] for line in lines]
    if any(len(row) != len(rows) for row in rows):
        raise FormError(raw)
    return rows


def _by_name(keyword: str, pairs: Iterable[tuple[object, object]]) -> dict[str, object]:
    """The pairs as a mapping. An empty or repeated name, or an empty value, is refused."""
    values: dict[str, object] = {}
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
    parse: Callable[[str, object], Any],
    partition: Callable[[str, str], tuple[str, str, str]] = str.rpartition,
) -> Callable[[str, object], dict[str, Any]]:
    """A parser of a mapping, or of texts such as x=0.3, whose values `parse` takes."""

    def by_column(keyword: str, raw: object) -> dict[str, Any]:
        if isinstance(raw, Mapping):
            values = _by_name(keyword, raw.items())
        else:
            values = _by_name(keyword, (partition(text, "=")[::2] for text in _texts(keyword, raw)))
        return {name: parse(keyword, value) for name, value in values.items()}

    return by_column


def _variance(keyword: str, raw: object) -> float | str:
    return "within-subject" if raw == "within-subject" else _number(keyword, raw)


def _setting(keyword: str, raw: object, parse: Callable[[str, object], Any]) -> dict[str, Any]:
    if isinstance(raw, str):
        # Only a comma before the next COLUMN= ends a value.
        raw = re.split(r",(?=[^,=]*[^,=<>]=)", raw)
    return _by_column(parse, str.partition)(keyword, raw)


class Several(tuple[str, ...]):
    """The labels of values that are averaged over."""

    def __str__(self) -> str:
        return "{" + ", ".join(self) + "}"


def _label_or_several(keyword: str, raw: object) -> str | Several:
    """A label, or several of them: a list in a plan, and in braces in the shell."""
    if isinstance(raw, str) and raw.startswith("{") and raw.endswith("}"):
        raw = split_list(raw[1:-1])
    if not isinstance(raw, list | tuple):
        return _label(raw)
    labels = Several(map(_label, raw))
    if not labels or len(set(labels)) < len(labels) or "" in labels:
        raise InputError(f"{keyword}= averages over a list of values, which must name each once.")
    return labels if len(labels) > 1 else labels[0]


def _settings(keyword: str, raw: object) -> list[dict[str, Any]]:
    return [_setting(keyword, setting, _label_or_several) for setting in _as_list(raw)]


def _one_setting(
    keyword: str, raw: object, parse: Callable[[str, object], Any] = lambda _, raw: _label(raw)
) -> dict[str, Any]:
    settings = [_setting(keyword, setting, parse) for setting in _as_list(raw)]
    if len(settings) != 1:
        raise InputError(f"Give {keyword}= once, as in arm=drug,site=2.")
    return settings[0]


def _numbers_by_level(keyword: str, raw: object) -> dict[str, float]:
    if isinstance(raw, Mapping):
        values = _by_name(keyword, raw.items())
    else:
        values = _by_name(keyword, (item.rpartition(":")[::2] for item in _split_items(raw)))
    return {level: _number(keyword, number) for level, number in values.items()}


def _by_level(keyword: str, raw: object) -> float | str | dict[str, dict[str, float]]:
    if isinstance(raw, Mapping) or "=" in str(raw):
        return _by_column(_numbers_by_level, str.partition)(keyword, raw)
    return _number_or_column(keyword, raw)


def _respell_columns(value: object, respell: Respeller) -> object:
    """The value with its columns respelt. Each text is a column, and so is each key of a mapping."""
    if isinstance(value, list):
        return [_respell_columns(element, respell) for element in value]
    if isinstance(value, dict):
        return {respell(name): setting for name, setting in value.items()}
    return respell(value) if isinstance(value, str) else value


def _respell_strategy(value: str, respell: Respeller) -> str:
    """The column respelt. A word that is no column is left for the library, which knows the strategies."""
    try:
        return respell(value)
    except InputError:
        return value


def _any_of(*schemas: Mapping[str, Any]) -> dict[str, Any]:
    return {"anyOf": list(schemas)}


def _text_like(pattern: str) -> dict[str, Any]:
    return {"type": "string", "pattern": pattern}


def _list_of(items: Mapping[str, Any], **rules: int) -> dict[str, Any]:
    return {"type": "array", "items": items, **rules}


def _mapping_to(values: Mapping[str, Any]) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": values}


def _one_or_list(schema: Mapping[str, Any]) -> dict[str, Any]:
    return _any_of(schema, _list_of(schema))


def _pairs_schema(values: Mapping[str, Any], pattern: str = r"\S") -> dict[str, Any]:
    """The schema of a mapping to these values, or of texts COLUMN=VALUE whose values fit the pattern."""
    return _any_of(_mapping_to(values), _one_or_list(_text_like(rf"\S\s*=\s*{pattern}")))


_NUMERAL = r"\s*[-+]?((\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?|[iI]nf(inity)?|[nN]a[nN])\s*"
_NUMBER = _any_of({"type": "number"}, _text_like(f"^{_NUMERAL}$"))
_NUMBER_LIST = _any_of(
    {"type": "number"}, _text_like(f"^{_NUMERAL}(,{_NUMERAL})*$"), _list_of(_NUMBER)
)
_TEXT = {"type": ["string", "number"]}
_TEXTS = _one_or_list(_TEXT)
_LABEL = {"type": ["string", "number", "boolean"]}
_FILLED_LABEL = _any_of({"type": ["number", "boolean"]}, _text_like(r"\S"))
_LABELS = _any_of(_FILLED_LABEL, _list_of(_LABEL))
_SETTING = _pairs_schema(_FILLED_LABEL)
_AVERAGED = _any_of(_FILLED_LABEL, _list_of(_LABEL, minItems=1))
_AVERAGED_SETTING = _pairs_schema(_AVERAGED)
_LEVEL_NUMBERS = rf"\S\s*:{_NUMERAL}$"
_VARIANCE = _any_of(_NUMBER, {"const": "within-subject"})

SWITCH = Kind(bool, {"type": "boolean"}, "true or false", _of_exact_type(bool))
WHOLE = Kind(int, {"type": "integer"}, "a whole number", _whole)
NUMBER = Kind(float, _NUMBER, "a number", _number)
TEXT = Kind(str, _TEXT, "a word or a text", _text)
TEXTS = Kind(list[str], _TEXTS, "a text, or a list of them", _texts)
FORMULA = Kind(str, {"type": "string"}, "a formula, as in '~ arm + age'", _of_exact_type(str))
COLUMN = Kind(str, _TEXT, "the name of a column", _text, _respell_columns)
COLUMNS = Kind(list[str], _TEXTS, "the names of columns", _texts, _respell_columns)
NUMBER_OR_COLUMN = Kind(str, _TEXT, "a number or a column", _number_or_column, _respell_columns)
NUMBER_OR_LABEL = Kind(str, _TEXT, "a number or a category", _number_or_column)
STRATEGY = Kind(str, _TEXT, "a strategy such as at-random, or a column", _text, _respell_strategy)
NUMBERS = Kind(
    str,
    _any_of(_NUMBER_LIST, {"const": True}, _text_like("^[dD][eE][fF][aA][uU][lL][tT]$")),
    "numbers, as in 0,0.5,1, or default",
    _numbers,
)
NAME_OR_MATRIX = Kind(
    str,
    _any_of({"type": "string"}, _list_of(_NUMBER_LIST, minItems=1)),
    "a name, or a square matrix of numbers, as in '1,.5;.5,1'",
    _name_or_matrix,
)
MEASURES = Kind(
    list[str],
    _any_of({"type": "object"}, _TEXTS),
    "prefixes, or the columns of each measure with their times",
    lambda keyword, raw: raw if isinstance(raw, Mapping) else _texts(keyword, raw),
)
LEVELS = Kind(
    list[str],
    _pairs_schema(_LABELS),
    "a column and its levels, as in arm=Placebo,Drug",
    _by_column(lambda keyword, raw: _split_items(raw), str.partition),
)
NUMBER_BY_COLUMN = Kind(
    list[str],
    _pairs_schema(_VARIANCE, f"({_NUMERAL}|within-subject)$"),
    "a column and a number, as in x=0.3",
    _by_column(_variance),
    _respell_columns,
)
COLUMNS_BY_COLUMN = Kind(
    list[str],
    _pairs_schema(_LABELS),
    "a column and other columns, as in x=x2,x3",
    _by_column(lambda keyword, raw: _split_items(raw)),
    lambda value, respell: {
        respell(name): list(map(respell, columns)) for name, columns in value.items()
    },
)
NUMBER_BY_LEVEL = Kind(
    str,
    _any_of(
        {"type": "number"},
        _text_like("^[^=]*$"),
        _mapping_to(_any_of(_mapping_to(_NUMBER), _one_or_list(_text_like(_LEVEL_NUMBERS)))),
        _text_like(f"=.*{_LEVEL_NUMBERS}"),
        _list_of(_text_like(f"=.*{_LEVEL_NUMBERS}"), minItems=1),
    ),
    "a number, a column, or a number for each level, as in arm=drug:0.5",
    _by_level,
    _respell_columns,
)
SETTING = Kind(
    list[str],
    _any_of(
        _mapping_to(_FILLED_LABEL),
        _text_like(r"\S\s*=\s*\S"),
        _list_of(_SETTING, minItems=1, maxItems=1),
    ),
    "columns and values, as in arm=Drug",
    _one_setting,
    _respell_columns,
)
SETTINGS = Kind(
    list[str],
    _one_or_list(_AVERAGED_SETTING),
    "columns and values, as in arm=Drug,week=8",
    _settings,
    _respell_columns,
)
AVERAGED_SETTING = Kind(
    list[str],
    _any_of(
        _mapping_to(_AVERAGED),
        _text_like(r"\S\s*=\s*\S"),
        _list_of(_AVERAGED_SETTING, minItems=1, maxItems=1),
    ),
    "columns and values, as in week=8",
    partial(_one_setting, parse=_label_or_several),
    _respell_columns,
)
