"""The `longee` command. Each command imports its work when it runs, so that help is immediate."""

import sys
from collections.abc import Callable, Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Any

import typer

from longee._version import __version__
from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.models import GEE, MODELS, ModelDeclaration
from longee.cli.examples import EXAMPLES, PLANS, example_help, example_of
from longee.cli.flags import CommandByTopic, with_flags
from longee.cli.terminal import tell
from longee.errors import LongeeError
from longee.output.screen import show

_NOT_CONVERGED = 3

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="A text, Excel, Parquet, Stata, SPSS, SAS, R or Dataset-JSON file, perhaps "
        "compressed; or - for stdin.",
    ),
]


def _fit_command(model: ModelDeclaration) -> Callable[..., None]:
    def fit(
        file: File,
        formula: Annotated[
            str, typer.Argument(metavar="FORMULA", help='The mean, as in "y ~ arm * week".')
        ],
        *,
        format: Annotated[str, typer.Option(metavar="NAME", help="table, json or csv.")] = "table",
        output: Annotated[
            Path | None, typer.Option(metavar="FILE", help="Write the result here, not to stdout.")
        ] = None,
        report: Annotated[
            Path | None,
            typer.Option(metavar="FILE", help="Also write a self-contained HTML page with plots."),
        ] = None,
        **options: Any,
    ) -> None:
        from longee.cli.fit import fit_file

        if not fit_file(model.name, file, formula, options, format, output, report):
            raise typer.Exit(_NOT_CONVERGED)

    # The coefficients are always shown, so the shell has no use for a plan's `term`.
    flags = {keyword: option for keyword, option in model.options.items() if keyword != "term"}
    return with_flags(fit, flags, model.required)


def _inspect(
    file: File,
    *,
    response: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column to be modelled.")
    ] = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draft a plan for `longee run`.")
    ] = None,
    **options: Any,
) -> None:
    """Show how a file is read, and the models that suit it.

    It also shows the visits per subject and the pattern of missing responses.
    The subject, time and response columns are guessed unless they are named.
    """
    from longee.cli.inspection import inspect_file

    inspect_file(file, response, options, plan)


def _example(
    name: Annotated[str, typer.Argument(metavar="NAME", help=", ".join([*EXAMPLES, *PLANS]))],
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write. By default NAME.csv, or plan.yaml."),
    ] = None,
) -> None:
    """Write a synthetic data set, and print a fit to try on it. `plan` also writes a plan."""
    from longee.cli.example import write_example

    write_example(name, output)


def _show_version(asked: bool) -> None:
    if asked:
        show(f"longee {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Marginal models for longitudinal data that is misreported, incomplete or measured with error."""


def _fit_help(model: ModelDeclaration) -> str:
    example = example_of(model)
    return example_help(f"longee example {example.name}", example.command(f"{example.name}.csv"))


def build_app() -> typer.Typer:
    shared_settings: dict[str, Any] = {
        "no_args_is_help": True,
        "rich_markup_mode": None,
        "epilog": _fit_help(GEE),
        "context_settings": {"help_option_names": ["-h", "--help"], "max_content_width": 100},
    }
    fit = typer.Typer(
        help="Fit a model to a file.", subcommand_metavar="MODEL FILE FORMULA", **shared_settings
    )
    for name, model in MODELS.items():
        fit.command(name, cls=CommandByTopic, help=model.description, epilog=_fit_help(model))(
            _fit_command(model)
        )
    app = typer.Typer(
        callback=_root, add_completion=False, pretty_exceptions_enable=False, **shared_settings
    )
    app.add_typer(fit, name="fit")
    inspecting = example_help(
        "longee example panss", "longee inspect panss.csv --id id --time week"
    )
    flags = {keyword: OPTIONS[keyword] for keyword in ("id", "time", *READING)}
    app.command("inspect", epilog=inspecting)(with_flags(_inspect, flags))
    app.command("example", epilog=example_help("longee example cattle"))(_example)
    for entry in entry_points(group="longee.commands"):
        try:
            command = entry.load()
            settings = getattr(command, "context_settings", None)
            app.command(entry.name, context_settings=settings)(command)
        except (ImportError, AttributeError) as error:
            tell("Warning", f"The command {entry.name!r} could not be loaded: {error}")
    return app


def run(arguments: Sequence[str] | None = None) -> None:
    try:
        build_app()(arguments, prog_name="longee")
    except (LongeeError, OSError) as error:
        tell("Error", str(error))
        sys.exit(1)
    except MemoryError:
        tell("Error", "There is not enough memory. Use fewer rows, or a smaller model.")
        sys.exit(1)
