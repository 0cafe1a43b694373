"""What `longee run` needs to know of the arguments that it passes to Snakemake."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any


def config_among(arguments: Sequence[str]) -> dict[str, Any]:
    config: dict[str, Any] = {}
    is_inside = False
    for word in (part for one in arguments for part in re.split(r"(?<=^--config)=", one)):
        if word.startswith("-"):
            is_inside = word in ("--config", "-C")
        elif is_inside:
            key, _, value = word.partition("=")
            config[key] = value
            with suppress(ValueError):
                config[key] = int(value) if value.isdecimal() else float(value)
    return config


def cores_among(arguments: Sequence[str]) -> int | None:
    """None on a cluster."""
    words = " ".join(arguments)
    if re.search(r"--(profile|executor)[ =](?!local)", words):
        return None
    given = re.findall(r"(?:^| )(?:--cores|--jobs|-c|-j)[ =]?(\d+)", words)
    return max(int(given[-1]), 1) if given else os.cpu_count() or 1
