"""Every flag that stands for a keyword of the library, declared once."""

import ast
import csv
import inspect
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

from longee.errors import InputError

Role = Literal[
    "value",
    "column",
    "columns",
    "formula",
    "rate",
    "by-column",
    "matrix",
    "levels",
    "settings",
    "numbers",
    "by-level",
]


@dataclass(frozen=True)
class Flag:
    """A flag that is left out is not passed on, so the library's default holds.

    `role` says whether the value names columns, which the reader must then supply.
    """

    type: Any
    metavar: str
    help: str
    role: Role = "value"


def _column(help: str) -> Flag:
    return Flag(str, "COLUMN", help, "column")


def _formula(help: str) -> Flag:
    return Flag(str, "FORMULA", help, "formula")


READING = {
    "wide": Flag(
        list[str],
        "PREFIX",
        "Read columns such as PREFIX1, PREFIX2 as visits. NAME=PREFIX renames them, and "
        "NAME=COLUMN:TIME,COLUMN:TIME takes any columns. Repeatable.",
    ),
    "where": Flag(
        list[str], "CONDITION", "Keep only these rows, as in \"PARAMCD == 'ALT'\". Repeatable."
    ),
    "fill": Flag(
        list[str], "COLUMNS", "Fill their empty cells from the subject's other rows, as in arm,age."
    ),
    "levels": Flag(
        list[str],
        "COLUMN=A,B",
        "A column's levels in order, or just the first, which is the reference. Repeatable.",
        "levels",
    ),
    "missing": Flag(list[str], "MARK", "A further mark of a missing value, as -99. Repeatable."),
    "text": Flag(list[str], "COLUMN", "Keep this column as labels. Repeatable."),
    "decimal": Flag(str, "MARK", "The decimal mark: . or ,"),
    "dates": Flag(str, "ORDER", "day-first, month-first or year-first."),
    "encoding": Flag(str, "NAME", "The text's encoding, such as cp1250."),
    "delimiter": Flag(str, "MARK", "One character, tab or space."),
    "header_row": Flag(int, "N", "The row with the columns' names, counting from 1."),
    "sheet": Flag(str, "NAME", "The sheet of a workbook, or the data frame of an .RData file."),
    "value_labels": Flag(bool, "", "Use Stata's and SPSS's labels (the default), or the codes."),
}

PANEL = {
    "id": Flag(
        list[str],
        "COLUMN",
        "The column that identifies the subject, or several, as in centre,id.",
        "columns",
    ),
    "time": _column("The column of visit times: numbers, dates or labels such as Week 4."),
}

SOLVING = {
    "cluster": Flag(
        list[str], "COLUMN", "The sites or other independent groups of subjects.", "columns"
    ),
    "se": Flag(
        str,
        "KIND",
        "Standard errors: robust (default), model, mancl-derouen, kauermann-carroll, fay-graubard, "
        "jackknife or bootstrap.",
    ),
    "reference": Flag(
        str,
        "NAME",
        "The distribution for tests: normal (default), t, or bell-mccaffrey for few clusters.",
    ),
    "resamples": Flag(int, "N", "The number of bootstrap resamples."),
    "seed": Flag(int, "N", "The bootstrap's seed."),
    "max_iter": Flag(int, "N", "The most iterations."),
    "tol": Flag(float, "X", "The tolerance for convergence."),
}

POOLING = {
    "imputation": _column("Fit each imputed data set that this column numbers, and pool the fits."),
}

MODELLING = {
    "family": Flag(
        str,
        "NAME",
        "gaussian (default), binomial, poisson, negative-binomial, gamma, inverse-gaussian, "
        "ordinal or nominal.",
    ),
    "link": Flag(str, "NAME", "identity, log, logit, probit, cloglog, inverse or inverse-squared."),
    "corr": Flag(
        str,
        "NAME",
        "independence (default), exchangeable, ar1, one-dependent, toeplitz, unstructured, nested "
        "(gee with --cluster), or a matrix such as '1,.5;.5,1'.",
        "matrix",
    ),
    "method": Flag(str, "NAME", "One of the methods named above."),
    "weights": _column("Prior weights."),
    "offset": _column("Added to the linear predictor."),
    "trials": _column("The number of trials behind a binomial count."),
    "dispersion": Flag(float, "X", "The negative binomial's k, if it is known."),
    "subtract_p": Flag(
        bool, "", "Subtract the number of coefficients in moment estimates (the default), or not."
    ),
    "observed": _formula("The log odds of being observed, as in '~ arm + age'."),
    "dropout": _formula("The log odds of leaving for good, as in '~ arm + lag(y)'."),
    "outcome": _formula("The outcome model of the doubly robust method."),
    "outcome_link": Flag(str, "NAME", "The outcome model's link: identity, log or logit."),
    "first_dropout": Flag(float, "TIME", "The earliest time at which a subject can be lost."),
    "truncate_gaps": Flag(bool, "", "Treat a first missed visit as leaving, or not (the default)."),
    "max_weight": Flag(float, "X", "A cap on the weights."),
    "tilt": Flag(
        str,
        "X",
        "What a unit of the unseen response adds to the log odds of leaving: a number, a column, or "
        "one for each level, as in arm=drug:0.5,placebo:0.",
        "by-level",
    ),
    "test_sensitivity": Flag(float, "X", "The known probability of a positive test after use."),
    "test_specificity": Flag(float, "X", "The known probability of a negative test without use."),
    "test": _column("The 0/1 test results, empty on days without a test."),
    "window": Flag(int, "DAYS", "The days that a test covers, its own included."),
    "false_positive": Flag(str, "RATE", "The known rate, or a column of rates.", "rate"),
    "false_negative": Flag(str, "RATE", "The known rate, or a column of rates.", "rate"),
    "strata": _column("Estimate the rates within the levels of this column."),
    "lag_degree": Flag(int, "N", "The degree of the polynomial in the time lag."),
    "variance_degree": Flag(int, "N", "The degree of the log variance's polynomial in time."),
    "rho": Flag(float, "X", "The working correlation of the squared innovations."),
    "lag_formula": _formula("In place of --lag-degree, as in '~ arm * poly(lag, 2)'."),
    "variance_formula": _formula("In place of --variance-degree, as in '~ arm * week'."),
    "variance_corr": Flag(
        str, "NAME", "The structure for --rho: ar1 (default), exchangeable or independence."
    ),
    "replicates": Flag(
        list[str],
        "COLUMN=A,B",
        "The columns that measure a covariate again. Repeatable.",
        "by-column",
    ),
    "error_variance": Flag(
        list[str],
        "COLUMN=X",
        "A covariate's error variance, or within-subject. Repeatable.",
        "by-column",
    ),
    "error_correlation": Flag(
        list[str], "COLUMN=X", "The correlation of its errors over visits. Repeatable.", "by-column"
    ),
}

FLAGS = PANEL | MODELLING | SOLVING | POOLING | READING

_TEXT = "'[^']*'|\"[^\"]*\""
_KEYWORD = re.compile(
    rf"\b(?:C|factor)\((?:[^()]|\([^()]*\))*\)|(?<![\w'-])({'|'.join(FLAGS)})=(?!=)"
    rf"({_TEXT}|\[(?:{_TEXT}|[^]'\x22])*\]|\{{(?:{_TEXT}|[^}}'\x22])*\}}+|True\b|False\b|(?=\w))?"
)


def spelling(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def with_flags(
    command: Callable[..., None], flags: Mapping[str, Flag], required: Iterable[str] = ()
) -> Callable[..., None]:
    """Show Typer a function whose `**given` is replaced by these flags, and pass on those used."""
    parameters = list(inspect.signature(command).parameters.values())[:-1]
    arguments = [one for one in parameters if one.kind is not one.KEYWORD_ONLY]
    added = []
    for keyword, flag in flags.items():
        option = typer.Option(metavar=flag.metavar or None, help=flag.help, show_default=False)
        added.append(
            inspect.Parameter(
                keyword,
                inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if keyword in required else None,
                annotation=Annotated[flag.type | None, option],
            )
        )
    parameters = [*arguments, *added, *parameters[len(arguments) :]]

    def flagged(**values: Any) -> None:
        command(**{name: value for name, value in values.items() if value not in (None, [])})

    flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {one.name: one.annotation for one in parameters}
    flagged.__doc__ = command.__doc__
    return flagged


def as_flags(message: str) -> str:
    """A message of the library, with its keywords written as they are typed in a shell."""

    def rewrite(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        if keyword is None:
            return match[0]  # The settings of a formula's C() are no flags.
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

    def joined(one: object) -> str:
        if isinstance(one, dict):
            return join_list(f"{level}:{number}" for level, number in one.items())
        if not isinstance(one, list | tuple | set):
            return "..." if one is ... else str(one)
        return join_list(map(joined, one))

    if isinstance(value, dict):
        return [f"{name}={joined(one)}" for name, one in value.items()] or [""]
    return [joined(value)]


def quoted(word: str) -> str:
    """The word as a shell takes it, in double quotes if it has single ones of its own."""
    is_plain = "'" in word and not re.search(r'["$`\\]|!(?!=)', word)
    return f'"{word}"' if is_plain else shlex.quote(word)


def split_list(text: str) -> list[str]:
    """Items set apart by commas. One that has a comma of its own goes in double quotes."""
    return [
        item.strip()
        for item in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    ] or [""]


def join_list(items: Iterable[str]) -> str:
    return ",".join('"{}"'.format(one.replace('"', '""')) if "," in one else one for one in items)


def parsed(keyword: str, flag: Flag, given: Any) -> Any:
    """A flag's value in the form that the library takes."""
    role = flag.role
    if role == "levels":
        return _levels(given)
    if role == "settings":
        return [_setting(keyword, text) for text in given]
    if role == "numbers":
        return _numbers(keyword, given)
    if role == "by-level" and "=" in given:
        return _by_level(keyword, given)
    if role in ("rate", "by-level"):
        return _number(given) if _number(given) is not None else given
    if role == "matrix" and ";" in given:
        rows = [[_number(cell) for cell in row.split(",")] for row in given.split(";")]
        if any(None in row or len(row) != len(rows) for row in rows):
            raise InputError(f"{keyword}= must be a square matrix of numbers, as in '1,.5;.5,1'.")
        return rows
    return _by_column(keyword, given) if role == "by-column" else given


def _levels(given: list[str]) -> dict[str, list[str]]:
    levels: dict[str, list[str]] = {}
    for text in given:
        name, _, items = (part.strip() for part in text.partition("="))
        if not name or not items:
            raise InputError(
                f"levels= takes a column and its levels, as in arm=Placebo,Drug, not {text!r}."
            )
        if name in levels:
            raise InputError(f"levels= is given twice for {name!r}.")
        levels[name] = split_list(items)
    return levels


def _setting(keyword: str, text: str) -> dict[str, str]:
    # Only a comma before the next COLUMN= ends a value.
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*[^,=<>]=)", text)]
    setting = {name.strip(): value.strip() for name, _, value in pairs}
    if not all(setting) or not all(setting.values()) or len(setting) < len(pairs):
        raise InputError(
            f"{spelling(keyword)} takes columns and values, as in arm=Drug,week=8, not {text!r}."
        )
    return setting


def _numbers(keyword: str, text: str) -> list[float | None]:
    """A list of numbers, which is empty for the word "default"."""
    numbers = [] if text.casefold() == "default" else list(map(_number, split_list(text)))
    if None in numbers:
        raise InputError(
            f"{spelling(keyword)} takes numbers, as in 0,0.5,1, or default, not {text!r}."
        )
    return numbers


def _by_level(keyword: str, text: str) -> dict[str, dict[str, float | None]]:
    name, _, items = text.partition("=")
    pairs = [item.rpartition(":") for item in split_list(items)]
    values = {level.strip(): _number(number) for level, _, number in pairs}
    if "" in values or None in values.values() or len(values) < len(pairs):
        raise InputError(
            f"{keyword}= takes a number for each level, as in arm=drug:0.5, not {text!r}."
        )
    return {name.strip(): values}


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _by_column(keyword: str, pairs: list[str]) -> Mapping[str, Any]:
    values: dict[str, Any] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.rpartition("="))
        value: Any = text if text == "within-subject" else _number(text)
        form = "a number, as in x=0.3"
        if keyword == "replicates":
            value, form = text.split(",") if text else None, "other columns, as in x=x2,x3"
        if not name or value is None:
            raise InputError(f"{keyword}= takes a column and {form}, not {pair!r}.")
        if name in values:
            raise InputError(f"{keyword}= is given twice for {name!r}.")
        values[name] = value
    return values
