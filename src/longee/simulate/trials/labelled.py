"""A design's NumPy and pandas values as plain Python ones. Labels outrank positions."""

from collections.abc import Iterator, KeysView, Mapping, ValuesView
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from longee.errors import InputError
from longee.options import listed

_BY_ARM = ("allocation", "correlation")
_BY_ARM_OR_VISIT = ("sd", "retention")
_COUNTS = ("subjects", "days", "number", "window", "test_every")


def plain_design(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The design with only dicts, lists and single values, each list in the order of the times."""
    times = keys["times"]
    times = _plain(times if "days" in getattr(times, "keys", tuple)() else _by_position(times), "")
    visits = times if isinstance(times, list) else []
    means = keys["means"]
    if isinstance(means, pd.DataFrame):
        means = _split_by_arm("means", means, visits)
    means = dict(means.items()) if isinstance(means, pd.Series) else means
    arms = [_plain(arm, "") for arm in means] if isinstance(means, Mapping) else []
    design = {**keys, "times": times, "means": means}
    for key in ("means", *_BY_ARM, *_BY_ARM_OR_VISIT, "corr"):
        design[key] = _in_order(key, design[key], [] if key == "corr" else arms, visits)
    chances = design["probabilities"]
    if isinstance(chances, pd.Series):
        is_numbered = pd.api.types.is_numeric_dtype(chances.index)
        design["probabilities"] = (chances.sort_index() if is_numbered else chances).tolist()
    return {key: _plain(value, key) for key, value in design.items()}


def _by_position(value: Any) -> Any:
    return value.tolist() if isinstance(value, pd.Series) else value


def _plain(value: Any, key: object) -> Any:
    if isinstance(value, Mapping | pd.Series):
        return {_plain(name, ""): _plain(inner, name) for name, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "mM":
        return _plain(value.tolist(), key)
    is_list = isinstance(value, list | tuple | range | Iterator | KeysView | ValuesView)
    if is_list or isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return [_plain(_by_position(inner), "") for inner in value]
    if key in _COUNTS and isinstance(value, float) and value.is_integer():
        return int(value)
    return float(value) if isinstance(value, Decimal) else value


def _are(labels: pd.Index, wanted: list[Any]) -> bool:
    return len(labels) == len(wanted) and all(label in labels for label in wanted)


def _split_by_arm(option: str, table: pd.DataFrame, visits: list[Any]) -> dict[Any, pd.Series]:
    """Each arm's values, from a table that has the times on one axis and the arms on the other."""
    if _are(table.index, visits) == _are(table.columns, visits):
        raise InputError(
            f"{option} is a table, so just one of its axes must have the times, and the other the arms."
        )
    return dict((table if _are(table.index, visits) else table.T).items())


def _in_order(option: str, value: Any, arms: list[Any], visits: list[Any]) -> Any:
    """A value whose pandas labels are arms as a dict, and one whose labels are times in their order."""
    if isinstance(value, pd.DataFrame) and option in ("corr", "correlation"):
        if _are(value.index, visits) and _are(value.columns, visits):
            value = value.loc[visits, visits]
        return value.to_numpy()
    if isinstance(value, pd.DataFrame):
        is_by_column = _are(value.columns, arms)
        if is_by_column == _are(value.index, arms):
            value = _split_by_arm(option, value, visits)
        else:
            value = dict((value if is_by_column else value.T).items())
    if isinstance(value, Mapping):
        return {arm: _in_order(option, inner, [], visits) for arm, inner in value.items()}
    if not isinstance(value, pd.Series):
        return value
    labels = value.index
    is_by_visit = option not in _BY_ARM and _are(labels, visits)
    if _are(labels, arms):
        is_unlabelled = isinstance(labels, pd.RangeIndex) and len(labels) == len(visits)
        if option in _BY_ARM_OR_VISIT and (is_by_visit or is_unlabelled):
            raise InputError(f"{option} could be by arm or by visit. Give a dict, or a list.")
        return dict(value.items())
    if any(isinstance(arm, str) and arm in labels for arm in arms):
        raise InputError(
            f"{option} has the labels {listed(labels)}, and the arms are {listed(arms)}."
        )
    return (value.loc[visits] if is_by_visit else value).tolist()
