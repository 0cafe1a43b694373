"""Setting stored tables against recomputed ones, and the artifact's code against the installed."""

from collections.abc import Iterable, Iterator, Sequence
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from longee_workflow.pipeline.imports import modules_used

# Two numbers agree if they differ by at most the tolerance times (1 + their size). A refit on other
# hardware may stop one step sooner; a summary repeats only arithmetic; a table has six digits.
REFIT_TOLERANCE = 1e-4
SUMMARY_TOLERANCE = 1e-10
TABLE_TOLERANCE = 1e-5

_INSTALLED = Path(__file__).resolve().parents[2]
_MAX_ROWS_NAMED = 5


def as_text(csv: str | Path) -> pd.DataFrame:
    """A CSV file, or its content, as a table whose cells are all text."""
    source = StringIO(csv) if isinstance(csv, str) else csv
    return pd.read_csv(source, dtype=str, keep_default_na=False, encoding="utf-8")


def differences(
    place: str,
    stored: pd.DataFrame,
    recomputed: pd.DataFrame,
    keys: Sequence[str],
    tolerance: float,
) -> Iterator[str]:
    """A message for each of the first few rows that differ, and a count of the rest.

    `place` opens each message, and the columns `keys` name the row.
    """
    if stored.shape != recomputed.shape or list(stored.columns) != list(recomputed.columns):
        yield f"{place}: the stored rows or columns are not the recomputed ones."
        return
    if stored.empty:
        return
    stored_numbers, recomputed_numbers = (
        table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        for table in (stored, recomputed)
    )
    is_close = np.isclose(stored_numbers, recomputed_numbers, rtol=tolerance, atol=tolerance)
    agrees = (stored.to_numpy() == recomputed.to_numpy()) | is_close
    rows = np.flatnonzero(~agrees.all(axis=1)).tolist()
    for row in rows[:_MAX_ROWS_NAMED]:
        column = int(agrees[row].argmin())
        where = "; ".join(f"{key} {recomputed[key].iloc[row]}" for key in keys) or f"row {row + 1}"
        yield (
            f"{place} ({where}): {recomputed.columns[column]} is stored as {stored.iat[row, column]!r} and "
            f"recomputed as {recomputed.iat[row, column]!r}."
        )
    if len(rows) > _MAX_ROWS_NAMED:
        yield f"{place}: {len(rows) - _MAX_ROWS_NAMED} more rows differ."


def refit_agrees(column: str, stored: float, recomputed: float, std_error: float) -> bool:
    """Whether a target's number is reproduced. The standard error gives the tolerance its units."""
    scale = 10 * recomputed if column == "p_value" else std_error
    return repr(stored) == repr(recomputed) or abs(stored - recomputed) <= REFIT_TOLERANCE * scale


def has_same_code(artifact: Path, references: Iterable[str]) -> bool:
    """Whether the artifact's source has, unchanged, every module that these functions run here.

    The files are compared themselves, since the way of computing a fingerprint may have changed.
    """

    def lines(root: Path, module: str) -> list[bytes] | None:
        base = root.joinpath(*module.split("."))
        files = [path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()]
        return files[0].read_bytes().splitlines() if files else None

    return all(
        lines(artifact / "src", module) == lines(_INSTALLED, module)
        for module in modules_used(references)
    )
