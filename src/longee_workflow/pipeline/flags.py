"""Arguments for Snakemake, as its own parser reads them, and with our profile below the user's."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from io import StringIO
from pathlib import Path

from longee.errors import InputError
from longee_workflow.pipeline.worker import skip_iri_grammar

PROFILES = Path(__file__).parents[1] / "profiles"


@cache
def _parser() -> ArgumentParser:
    skip_iri_grammar()
    from snakemake.cli import get_argument_parser

    return get_argument_parser()


def parsed(words: Sequence[str], *, with_profiles: bool = False) -> Namespace:
    """The settings that Snakemake reads from these command-line words.

    With `with_profiles`, they include the profiles' values.
    """
    parser = _parser()
    from snakemake.cli import parse_args

    complaint = StringIO()
    try:
        with redirect_stderr(complaint), redirect_stdout(StringIO()):
            return parse_args(list(words))[1] if with_profiles else parser.parse_args(list(words))
    except (Exception, SystemExit) as error:
        last_line = complaint.getvalue().strip().rpartition("\n")[2].rpartition("rror: ")[2]
        raise InputError(f"In the arguments for Snakemake: {last_line or error}") from None


def with_our_profile(words: Sequence[str]) -> list[str]:
    """The command-line words with our default profile, which the user's profiles and flags outrank."""
    our_profile = str(PROFILES / "default")
    from_environment = os.environ.get("SNAKEMAKE_PROFILE")
    profiles = parsed(words).profile if words or from_environment else None
    if not profiles or "none" in profiles:
        return ["--workflow-profile", our_profile, *words]
    # A workflow's profile would outrank the user's. Among ordinary profiles, the later one wins.
    # Naming any hides the environment's, which is then named too.
    profile_flags = ["--profile", our_profile, "--workflow-profile", "none"]
    if from_environment and parsed([*profile_flags, *words]).profile == [our_profile]:
        profile_flags += ["--profile", from_environment]
    return [*profile_flags, *words]
