"""Printing text that may come from a user's file."""

import re
import sys

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(text: str, *, to_stderr: bool = False) -> None:
    """Print text from users' files, in a form that cannot steer the terminal."""
    stream = sys.stderr if to_stderr else sys.stdout
    visible = _CONTROL_CHARACTERS.sub("\ufffd", text.rstrip("\n"))
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
