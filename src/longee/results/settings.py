"""What a setting of covariates stands for: several values at once, and the columns that follow a visit."""

import ast
import itertools
import math
from collections.abc import Collection, Mapping, Set
from typing import Any

import pandas as pd

from longee.errors import InputError
from longee.panel.subjects import never_varies
from longee.results.model import FittedModel

_LOG_BASES = {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}
# A column with more values than this share of the rows names no shared visits.
_MOST_VALUES = 1 / 3


def single_settings(setting: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The settings over which one with sets of values averages: every combination of their members."""
    choices = []
    for name, value in setting.items():
        if isinstance(value, Set) and not value:
            raise InputError(f"{name!r} is set to an empty set. Give the values to average over.")
        choices.append(sorted(value, key=repr) if isinstance(value, Set) else [value])
    return [
        dict(zip(setting.keys(), values, strict=True)) for values in itertools.product(*choices)
    ]


def followers(model: FittedModel, visit: str, set_columns: Collection[str]) -> list[str]:
    """The covariates, besides those that are set, whose value the column `visit` determines.

    There are none unless that column changes within subjects, and names visits that they share.
    """
    panel = model.panel
    frame = panel.frame
    subject = panel.layout.subject
    others = [name for name in model.predictors if name not in set_columns]
    others = [name for name in others if not never_varies(frame[name], subject)]
    if not others or never_varies(frame[visit], subject):
        return []
    codes, visits = pd.factorize(frame[visit])
    is_visit = panel.time_name is None or never_varies(frame[visit], panel.time)
    if not is_visit or len(visits) > _MOST_VALUES * len(frame):
        return []
    return [name for name in others if never_varies(frame[name], codes)]


def value_at(model: FittedModel, follower: str, visit: str, value: object) -> object | None:
    """A follower's value at one visit, or None if no fitted row is at that visit."""
    frame = model.panel.frame
    is_at_visit = frame[visit].astype(object) == model.typed(visit, pd.Series([value])).iloc[0]
    values = frame[follower][is_at_visit].dropna()
    return values.iloc[0] if len(values) else None


def log_base(model: FittedModel) -> float | None:
    """The logarithm's base, if the response is one, as `log(y)` and `log(y) - log(base)` are."""
    return _base_of(model.formula.response.tree) if model.link.name == "identity" else None


def _base_of(node: ast.expr) -> float | None:
    match node:
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _base_of(inner)
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[_], keywords=[]):
            return _LOG_BASES.get(name)
        case ast.Call(
            func=ast.Name(id="log"), args=[_, ast.Constant(value=int(base) | float(base))]
        ):
            return float(base)
        case ast.BinOp(left=left, op=ast.Sub(), right=right) if _base_of(left) == _base_of(right):
            return _base_of(left)
    return None
