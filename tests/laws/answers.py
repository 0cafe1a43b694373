"""Every question that a result can be asked, and the means to compare two results' answers."""

import inspect
import re
import warnings
from dataclasses import astuple, dataclass, is_dataclass
from functools import cache

import numpy as np
import pandas as pd
from pyparsing import PyparsingDeprecationWarning

import longee
from laws.analyses import ANALYSES

DRUG, CONTROL = {"arm": "drug"}, {"arm": "control"}
PAIR = [DRUG, CONTROL]
NEW = {"arm": ["drug", "control"], "age": [0.5, -1.0], "week": [1, 3], "dose": [0.0, 0.25]}

# The arguments of each method that needs some, or is slow without. Any other is called with none, so
# a new method is either covered at once or fails here for want of a line. A key of several words
# holds for the results that have a parameter of each further word.
ARGUMENTS = {
    "predict": [{}, {"data": NEW, "scale": "link"}],
    "predict_interval": [{}, {"data": NEW}],
    "means": [
        {"by": {"arm": None, "age": [1]}},
        {"by": "arm", "covariates": "sampled"},
        {"by": "arm", "averaging": "equal", "covariates": "sampled"},
    ],
    "differences": [
        {"variable": "arm", "by": {"week": [1, 3]}},
        {"variable": "arm", "scale": "ratio", "covariates": "sampled"},
        {"variable": "arm", "by": {"age": [0, 1]}, "adjust": "holm"},
        {"variable": {"week": [0, 1, 3]}, "adjust": "dunnett", "covariates": "sampled"},
    ],
    "plot_differences": [{"variable": "arm", "by": "week"}],
    "marginal_effects": [{}, {"variables": ["age"], "covariates": "sampled"}],
    "plot_means": [{"by": "arm"}, {"by": ["arm", "week"]}],
    "plot_chances": [{"by": "arm"}],
    "contrast": [{"setting": DRUG, "versus": CONTROL, "scale": s} for s in ("difference", "ratio")]
    + [{"setting": DRUG | {"week": {1, 3}}, "versus": CONTROL | {"week": {1, 3}}}],
    "joint_test": [{"variable": "arm", "at": {"week": 3}}],
    "wald_test_terms": [{}, {"type": 3}],
    "residuals": [{"kind": "pearson"}],
    "t_test": [{"hypothesis": "age"}],
    "wald_test": [{"hypothesis": ["arm", "age"]}],
    "score_test": [{"hypothesis": ["arm", "age"]}],
    "compare_correlations": [{"structures": ["independence"]}],
    "sensitivity tilts": [{"tilts": [0.25], "among": DRUG}, {"tilts": [0.25], "target": PAIR}],
    "sensitivity windows": [
        {"false_negative": [0.25], "windows": [], "target": t} for t in (None, PAIR)
    ],
    "sensitivity multiples": [{"multiples": [0.5], "target": t} for t in (None, PAIR)],
    "tipping_point": [{"term": "week", "among": DRUG, "alpha": 1e-12}],
    "lag_curve": [{"lags": [1, 2], "at": DRUG}],
    "variance_curve": [{"times": [0, 3], "at": DRUG}],
    "covariance times": [{"times": [0, 1, 3], "at": DRUG}],
    "plot_curves": [{"at": DRUG}],
    "search_degrees": [{"lag_degrees": [1], "variance_degrees": [0]}],
}


def members(result):
    """Every public attribute and method."""
    return [name for name in dir(result) if not name.startswith("_")]


def is_method(result, name):
    return inspect.isfunction(inspect.getattr_static(result, name))


def calls(result, name):
    """The keyword arguments of each call of a method."""
    parameters = inspect.signature(getattr(result, name)).parameters
    keys = (name, *(f"{name} {parameter}" for parameter in parameters))
    return next((ARGUMENTS[key] for key in keys if key in ARGUMENTS), [{}])


@dataclass
class Answer:
    """What a call gave, which may be a longee error, and the classes of its warnings."""

    value: object
    warned: list

    @property
    def is_refused(self):
        return isinstance(self.value, longee.LongeeError)


def ask(question, *arguments, **keywords):
    """Any exception or warning that is not longee's own fails the test."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", longee.LongeeWarning)
        # An old matplotlib calls a new pyparsing by its old names.
        warnings.filterwarnings("ignore", category=PyparsingDeprecationWarning)
        try:
            value = question(*arguments, **keywords)
        except longee.LongeeError as error:
            value = error
    return Answer(value, sorted({one.category.__name__ for one in caught}))


def answers(result, translate=lambda arguments: arguments, only=None):
    """By member and number of the call. Figures are left out unless `only` names them."""
    found = {}
    for name in members(result):
        if name not in only if only is not None else name.startswith("plot_"):
            continue
        if not is_method(result, name):
            found[name, 0] = ask(getattr, result, name)
            continue
        for number, arguments in enumerate(calls(result, name)):
            found[name, number] = ask(getattr(result, name), **translate(arguments))
    return found


@cache
def fitted(name):
    fit = ask(ANALYSES[name].fit)
    assert not fit.is_refused, fit.value
    assert fit.value.converged
    return fit


@cache
def usual_answers(name):
    return answers(fitted(name).value)


def renamed(given, names):
    """Arguments with other names for the columns, quoted where they stand in a formula."""
    if isinstance(given, dict):
        return {names.get(key, key): renamed(one, names) for key, one in given.items()}
    if isinstance(given, list):
        return [renamed(one, names) for one in given]
    if not isinstance(given, str):
        return given
    if "~" not in given:
        return names.get(given, given)
    quoted = {old: new if new.isidentifier() else f"`{new}`" for old, new in names.items()}
    return re.sub(r"\w+", lambda word: quoted.get(word[0], word[0]), given)


def numbers(value):
    """The numbers in an answer, as an array. Text, whose labels may differ, gives none."""
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        return value.select_dtypes(["number", "bool"]).to_numpy(float)
    if is_dataclass(value):
        return np.array([one for one in astuple(value) if one is not None], float)
    if isinstance(value, tuple):
        return np.array(float(len(value)))
    return np.array(value if isinstance(value, int | float) else 0.0, float)


def disagreements(first, second, align=lambda name, one, other: (one, other), tolerance=1e-5):
    """The calls whose numbers, refusals or warnings differ. `align` matches two tables' rows."""
    found = []
    for key, other in second.items():
        one = first[key]
        if one.warned != other.warned or (one.is_refused,) != (other.is_refused,):
            found.append(f"{key}: {one.warned} and {other.warned}, {str(other.value)[:200]}")
        elif not one.is_refused:
            a, b = map(numbers, align(key, one.value, other.value))
            if a.shape != b.shape:
                found.append(f"{key}: shapes {a.shape} and {b.shape}")
            elif not np.allclose(a, b, tolerance, tolerance / 10, equal_nan=True):
                found.append(f"{key}: numbers differ by {np.nanmax(np.abs(a - b)):.3g}")
    return found
