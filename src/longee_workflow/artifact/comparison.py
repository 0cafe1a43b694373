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
_MOST_NAMED = 5


def as_text(csv: str | Path) -> pd.DataFrame:
    source = StringIO(csv) if isinstance(csv, str) else csv
    return pd.read_csv(source, dtype=str, keep_default_na=False, encoding="utf-8")


def differences(
    place: str, stored: pd.DataFrame, ours: pd.DataFrame, keys: Sequence[str], tolerance: float
) -> Iterator[str]:
    if stored.shape != ours.shape or list(stored.columns) != list(ours.columns):
        yield f"{place}: the stored rows or columns are not the recomputed ones."
        return
    if stored.empty:
        return
    a, b = (t.apply(pd.to_numeric, errors="coerce").to_numpy(float) for t in (stored, ours))
    is_close = np.isclose(a, b, rtol=tolerance, atol=tolerance)
    agrees = (stored.to_numpy() == ours.to_numpy()) | is_close
    rows = np.flatnonzero(~agrees.all(axis=1)).tolist()
    for row in rows[:_MOST_NAMED]:
        column = int(agrees[row].argmin())
        where = "; ".join(f"{key} {ours[key].iloc[row]}" for key in keys) or f"row {row + 1}"
        yield (
            f"{place} ({where}): {ours.columns[column]} is stored as {stored.iat[row, column]!r} and "
            f"recomputed as {ours.iat[row, column]!r}."
        )
    if len(rows) > _MOST_NAMED:
        yield f"{place}: {len(rows) - _MOST_NAMED} more rows differ."


def refit_agrees(column: str, stored: float, ours: float, std_error: float) -> bool:
    """Whether a target's number is reproduced. The standard error gives the tolerance its units."""
    scale = 10 * ours if column == "p_value" else std_error
    return repr(stored) == repr(ours) or abs(stored - ours) <= REFIT_TOLERANCE * scale


def has_same_code(artifact: Path, references: Iterable[str]) -> bool:
    """Whether the artifact's source has, unchanged, every module that these functions run here.

    The files are compared themselves, since the way of computing a fingerprint may have changed.
    """

    def lines(root: Path, module: str) -> list[bytes] | None:
        base = root.joinpath(*module.split("."))
        found = [path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()]
        return found[0].read_bytes().splitlines() if found else None

    return all(
        lines(artifact / "src", module) == lines(_INSTALLED, module)
        for module in modules_used(references)
    )
