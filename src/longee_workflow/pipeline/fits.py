"""Fits to a prepared data set, stored as named tables in one JSON file."""

import json
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from longee.errors import LongeeWarning
from longee.output.atomic import write_atomically
from longee_workflow.declare import Dataset, load
from longee_workflow.pipeline.digest import versions_in_use
from longee_workflow.pipeline.manifest import require_format
from longee_workflow.pipeline.streams import stream

FITS_FORMAT = 1


def read_prepared(path: Path) -> pd.DataFrame:
    return pd.read_csv(path)


def compute_fits(dataset: Dataset, data: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    with warnings.catch_warnings():
        # Each result keeps its warnings, and the studies put those that matter in their tables.
        warnings.simplefilter("ignore", LongeeWarning)
        return load(dataset.fit)(data, stream(seed, f"fit/{dataset.name}"))


def write_fits(dataset: Dataset, prepared: Path, seed: int, digest: str, output: Path) -> None:
    tables = {
        name: table.astype(object).where(table.notna(), None).to_dict("list")
        for name, table in compute_fits(dataset, read_prepared(prepared), seed).items()
    }
    stored = {
        "format": FITS_FORMAT,
        "digest": digest,
        "versions": versions_in_use(),
        "tables": tables,
    }
    write_atomically(output, json.dumps(stored, allow_nan=False))


def _read_json(path: Path) -> dict[str, Any]:
    stored = json.loads(path.read_text(encoding="utf-8"))
    require_format(stored, FITS_FORMAT, path)
    return stored


def read_fits(path: Path) -> dict[str, pd.DataFrame]:
    return {name: pd.DataFrame(columns) for name, columns in _read_json(path)["tables"].items()}


def fit_versions(path: Path) -> dict[str, str]:
    """The versions that computed the fits. A file from before longee 0.4 names none."""
    return _read_json(path).get("versions", {})
