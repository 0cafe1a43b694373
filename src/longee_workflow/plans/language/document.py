"""A plan's YAML as plain values, with the line of every key."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ruamel.yaml import YAML, MappingNode, Node, ScalarNode, SequenceNode, YAMLError
from ruamel.yaml.tokens import TagToken

from longee.analysis.definitions import OPTIONS
from longee.errors import InputError
from longee.options import suggestion
from longee_workflow.plans.language.numbers import with_spelling

MAX_BYTES = 256 * 1024
# Both limits count what an alias stands for each time that it is used.
_MAX_VALUES = 50_000
_MAX_CHARACTERS = 4 * MAX_BYTES
_MAX_DEPTH = 20
_CORE = "tag:yaml.org,2002:"
# These only name a value's type, and so cannot change what a plan seems to say.
_TYPE_TAGS = ("!!str", "!!int", "!!float", "!!bool", "!!null", "!!seq", "!!map")
_KEYWORD = re.compile(
    rf"\b(?:C|factor)\((?:[^()]|\([^()]*\))*\)|(?<![\w'-])({'|'.join(OPTIONS)})=(?!=)([^\s,.;)]?)"
)

# The keys that lead to a value.
Place = tuple[object, ...]


class PlanError(InputError):
    """A fault in a plan, with its line."""


def as_keys(message: str) -> str:
    """A message of the library, with its keywords written as a plan has them."""

    def rewrite(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        if keyword is None:
            return match[0]
        return f"{keyword}: {value}" if value else f"`{keyword}`"

    return _KEYWORD.sub(rewrite, message)


class Document:
    """A plan's text, read as YAML 1.2, in which `no` is a word and `1e-8` a number.

    Dates, and codes like 007, stay text. A number keeps its spelling for where it is a label, unless
    `keeps_spellings` is false, which is how longee 0.3 read a plan.
    """

    def __init__(self, text: str, name: str, *, keeps_spellings: bool = True) -> None:
        self.text = text
        self.name = name
        self._keeps_spellings = keeps_spellings
        self._lines: dict[Place, int] = {}
        self._values = 0
        self._characters = 0
        self._yaml = YAML(typ="safe", pure=True)
        try:
            self._refuse_tags()
            root = self._yaml.compose(text)
            if self._yaml.version not in (None, (1, 2)):
                raise self.error((), "A plan is YAML 1.2. Remove its %YAML line.")
            self.content = None if root is None else self._value(root, ())
        except YAMLError as error:
            raise self._syntax_error(error) from None
        except (RecursionError, AssertionError):
            raise self.error((), "It is nested too deeply, or is not YAML 1.2.") from None

    def _refuse_tags(self) -> None:
        """YAML takes a leading `!` for a tag, and drops it, which would reverse a condition."""
        if "!" not in self.text:
            return
        for token in YAML(typ="safe", pure=True).scan(self.text):
            written = self.text[token.start_mark.index : token.end_mark.index]
            if isinstance(token, TagToken) and written not in _TYPE_TAGS:
                raise PlanError(
                    f"{self.name}, line {token.start_mark.line + 1}: A plan has no tags, and YAML "
                    f"takes {written[:40]!r} for one. Put quotes round a value that starts with '!'."
                )

    def _syntax_error(self, error: YAMLError) -> PlanError:
        marks = (getattr(error, name, None) for name in ("context_mark", "problem_mark"))
        lines = sorted({mark.line + 1 for mark in marks if mark})
        start = f" What it belongs to starts in line {lines[0]}." if len(lines) > 1 else ""
        return PlanError(
            f"{self.name}, line {max(lines, default=1)}: This is not valid YAML: "
            f"{getattr(error, 'problem', None) or getattr(error, 'reason', error)}.{start} Indent "
            "with spaces, and put quotes round a value that has ': ' in it or starts with a sign "
            "such as ` or *."
        )

    def _value(self, node: Node, place: Place) -> Any:
        self._lines.setdefault(place, node.start_mark.line + 1)
        self._values += 1
        self._characters += len(node.value)
        if self._values > _MAX_VALUES or self._characters > _MAX_CHARACTERS:
            raise self.error(place[:1], "With its aliases spelt out, the plan is too large.")
        if len(place) > _MAX_DEPTH:
            raise self.error(place[:1], "It is nested too deeply, or an alias refers to itself.")
        kind = str(node.tag).removeprefix(_CORE)
        if isinstance(node, MappingNode) and kind == "map":
            return self._mapping(node, place)
        if isinstance(node, SequenceNode) and kind == "seq":
            return [self._value(child, (*place, index)) for index, child in enumerate(node.value)]
        if isinstance(node, ScalarNode):
            # YAML would read the visit 1_2 as 12, and the site 007 as 7.
            is_code = kind in ("int", "float") and re.search(r"_|^0[\dxob]\w*$", node.value)
            if is_code or kind in ("str", "timestamp", "value"):
                return node.value
            if kind in ("int", "float", "bool", "null"):
                try:
                    value = self._yaml.constructor.construct_object(node)
                except (ValueError, LookupError):
                    raise self.error(place, f"{node.value[:40]!r} is no {kind}.") from None
                is_spelt = self._keeps_spellings and kind in ("int", "float")
                return with_spelling(value, node.value) if is_spelt else value
        raise self.error(place, f"A plan has no tags such as {kind!r}. Put the value in quotes.")

    def _mapping(self, node: MappingNode, place: Place) -> dict[Any, Any]:
        mapping: dict[Any, Any] = {}
        merged: list[Node] = []
        for key_node, value in node.value:
            line = key_node.start_mark.line + 1
            if key_node.tag == f"{_CORE}merge":
                merged += value.value if isinstance(value, SequenceNode) else [value]
                continue
            if not isinstance(key_node, ScalarNode):
                raise PlanError(f"{self.name}, line {line}: A key must be a single word or number.")
            key = self._value(key_node, (*place, None))
            twins = [earlier for earlier in mapping if earlier == key and str(earlier) != str(key)]
            if twins:
                # Keys such as 1.1 and 1.10 can only be labels.
                mapping = {
                    str(earlier) if earlier in twins else earlier: mapping[earlier]
                    for earlier in mapping
                }
                key = str(key)
            first = self._lines.get((*place, key))
            self._lines[*place, key] = line
            if key in mapping:
                raise self.error((*place, key), f"The key {key!r} is repeated from line {first}.")
            mapping[key] = self._value(value, (*place, key))
        for merged_node in merged:
            inherited = self.mapping(self._value(merged_node, (*place, "<<")), (*place, "<<"))
            mapping |= {key: value for key, value in inherited.items() if key not in mapping}
        return mapping

    def error(self, place: Place, problem: str) -> PlanError:
        """The error to raise for a problem at a place. It names that line, or the nearest enclosing key's."""
        lines = (self._lines.get(place[:depth]) for depth in range(len(place), -1, -1))
        line = next(filter(None, lines), 1)
        key = ".".join(map(str, place))
        return PlanError(
            f"{self.name}, line {line}{f' ({key})' if key else ''}: {as_keys(problem)}"
        )

    @contextmanager
    def blaming(self, place: Place, keys: Mapping[str, Place] | None = None) -> Iterator[None]:
        """Give a line of the plan to any `InputError` that the library raises inside.

        The line is that of the first of `keys` that the message names, or else that of `place`.
        """
        try:
            yield
        except PlanError:
            raise
        except InputError as error:
            named = [
                word for word in re.findall(r"^\w+|\w+(?==)", str(error)) if word in (keys or ())
            ]
            raise self.error(keys[named[0]] if keys and named else place, str(error)) from None

    def mapping(
        self,
        value: object,
        place: Place,
        known: Collection[str] | None = None,
        required: Collection[str] = (),
    ) -> dict[Any, Any]:
        """The value at a place, checked to be a mapping with only `known` keys and all `required` ones."""
        if not isinstance(value, dict):
            actual = "is empty" if value is None else f"is {str(value)[:40]!r}"
            raise self.error(
                place, f"This should have keys and values, as in `key: value`, but {actual}."
            )
        for key in value:
            if known is not None and key not in known:
                raise self.error(
                    (*place, key), f"{key!r} is not a key here. {suggestion(key, known)}"
                )
        for key in required:
            if value.get(key) is None:
                raise self.error((*place, key), f"The key {key!r} is needed.")
        return value
