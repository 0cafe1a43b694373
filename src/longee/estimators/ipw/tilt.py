"""The `tilt` argument, as a number for each row."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray
from longee.errors import InputError
from longee.options import suggestion
from longee.panel.panel import Panel
from longee.privacy import private
from longee.results.arguments import as_list

Tilt = float | str | Mapping[str, Mapping[Any, float]] | None


def finite_tilt(tilt: object) -> float:
    if isinstance(tilt, bool) or not isinstance(tilt, Real) or not np.isfinite(float(tilt)):
        raise InputError(
            "A tilt is a number. For one that differs by arm, give tilt={'arm': {'drug': 0.5}}, "
            f"or the name of a column. {tilt!r} is none of these."
        )
    return float(tilt)


def tilt_column(tilt: Tilt) -> str | None:
    """Check the form of the `tilt` argument, and return the name of the column that it reads, if any."""
    if tilt is None or isinstance(tilt, str):
        return tilt
    if not isinstance(tilt, Mapping):
        finite_tilt(tilt)
        return None
    if len(tilt) != 1 or not isinstance(next(iter(tilt.values())), Mapping):
        finite_tilt(dict(tilt))
    return next(iter(tilt))


def rows_with(panel: Panel, name: str, requested: object, option: str) -> BoolArray:
    """The rows in which a column has the requested level, or any of a list of levels."""
    if name not in panel.frame:
        raise InputError(
            f"{option} names {name!r}, which the model does not use. {suggestion(name, panel.frame)}"
        )
    column = panel.frame[name]
    levels = column.dropna().unique().tolist()
    chosen = []
    shown = [panel.shown(name, value) for value in levels]
    for level in as_list(f"{option}[{name!r}]", requested):
        # The shell gives every level as text.
        texts = {str(level), str(level).removesuffix(" 00:00:00")}
        matches = [
            value
            for value, label in zip(levels, shown, strict=True)
            if (pd.notna(level) and level == value)
            or texts & {str(label), str(label).removesuffix(".0")}
        ]
        if not matches:
            raise InputError(
                f"{option} names {level!r}, which {name!r} never has. {private(suggestion(level, shown))}"
            )
        chosen += matches
    return column.isin(chosen).to_numpy()


def tilt_by_row(tilt: Tilt, panel: Panel) -> FloatArray:
    """Each row's tilt. A blank, or a level that the argument leaves out, has 0."""
    tilts = np.zeros(len(panel.frame))
    name = tilt_column(tilt)
    if name is not None:
        is_blank = panel.frame[name].isna().to_numpy()
        is_unknown = (
            is_blank & (panel.rows < 0) & panel.layout.repeat(panel.layout.sum(~is_blank) > 0)
        )
        if is_unknown.any():
            raise InputError(
                f"tilt reads {name!r}, which changes between visits, so it needs a row for "
                f"{panel.where(int(is_unknown.argmax()))}."
            )
    if isinstance(tilt, str):
        return np.nan_to_num(panel.numbers(tilt))
    if not isinstance(tilt, Mapping):
        return tilts + (tilt or 0.0)
    ((name, by_level),) = tilt.items()
    for level, value in by_level.items():
        tilts[rows_with(panel, name, level, "tilt")] = finite_tilt(value)
    return tilts


def tilt_text(tilt: Tilt) -> str:
    """A tilt or a delta in words, for a summary."""
    if not isinstance(tilt, Mapping):
        return f"the column {tilt}" if isinstance(tilt, str) else f"{tilt:g}"
    ((name, by_level),) = tilt.items()
    return ", ".join(f"{value:g} where {name} is {level}" for level, value in by_level.items())
