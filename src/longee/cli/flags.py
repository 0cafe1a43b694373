"""Options as flags, in a command and in a message."""

import ast
import inspect
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from longee.analysis.definitions import OPTIONS, Option
from longee.analysis.kinds import join_list

_TEXT = "'[^']*'|\"[^\"]*\""
_KEYWORD = re.compile(
    rf"\b(?:C|factor)\((?:[^()]|\([^()]*\))*\)|(?<![\w'-])({'|'.join(OPTIONS)})=(?!=)"
    rf"({_TEXT}|\[(?:{_TEXT}|[^]'\x22])*\]|\{{(?:{_TEXT}|[^}}'\x22])*\}}+|True\b|False\b|(?=\w))?"
)


def spelling(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


class CommandByTopic(TyperCommand):
    """A command whose help groups its flags, under the topics that they give as their panels."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        topics: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            topic = getattr(parameter, "rich_help_panel", None) or "output"
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                topics.setdefault("arguments" if is_argument else topic, []).append(record)
        for topic, records in topics.items():
            with formatter.section(topic.capitalize()):
                formatter.write_dl(records)


def with_flags(
    command: Callable[..., None], flags: Mapping[str, Option], required: Iterable[str] = ()
) -> Callable[..., None]:
    """The command as Typer needs it, with a parameter for each flag in place of its `**options`.

    Only the flags that were used are passed on.
    """
    parameters = list(inspect.signature(command).parameters.values())[:-1]
    arguments = [
        parameter for parameter in parameters if parameter.kind is not parameter.KEYWORD_ONLY
    ]
    added = []
    for keyword, flag in flags.items():
        option = typer.Option(
            metavar=flag.metavar or None,
            help=flag.help,
            show_default=False,
            rich_help_panel=flag.topic,
        )
        added.append(
            inspect.Parameter(
                keyword,
                inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if keyword in required else None,
                annotation=Annotated[flag.kind.shell | None, option],
            )
        )
    parameters = [*arguments, *added, *parameters[len(arguments) :]]

    def flagged(**values: Any) -> None:
        command(**{name: value for name, value in values.items() if value not in (None, [])})

    flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    flagged.__doc__ = command.__doc__
    return flagged


def as_flags(message: str) -> str:
    """A message of the library, with its keywords written as they are typed in a shell."""

    def rewrite(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        # The settings of a formula's C() are no flags, and --by takes no values.
        if keyword is None or (keyword == "by" and value):
            return match[0]
        if value == "False":
            return spelling(f"no_{keyword}")
        if value in (None, "True"):
            return spelling(keyword)
        return " ".join(f"{spelling(keyword)} {word and quoted(word)}" for word in _words(value))

    return _KEYWORD.sub(rewrite, message)


def _words(literal: str) -> list[str]:
    """What follows a flag, once or several times, to give this Python value."""
    try:
        value = ast.literal_eval(literal)
    except (SyntaxError, ValueError, TypeError):
        return [literal[1:-1]]

    def joined(element: object) -> str:
        if isinstance(element, dict):
            return join_list(f"{level}:{number}" for level, number in element.items())
        if not isinstance(element, list | tuple | set):
            return "..." if element is ... else str(element)
        return join_list(map(joined, element))

    if isinstance(value, dict):
        return [f"{name}={joined(element)}" for name, element in value.items()] or [""]
    return [joined(value)]


def quoted(word: str) -> str:
    """The word as a shell takes it, in double quotes if it has single ones of its own."""
    is_plain = "'" in word and not re.search(r'["$`\\]|!(?!=)', word)
    return f'"{word}"' if is_plain else shlex.quote(word)
