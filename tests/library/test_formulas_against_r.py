"""Generated formulas mean what they mean in R, whose answers tests/peers/save_formulas.R saved.

Those that are refused, or that differ and warn, are listed, so that neither can pass for success.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee

TABLE, *SAVED = map(
    json.loads, (Path(__file__).parents[1] / "peers/formulas.jsonl").read_text().splitlines()
)
DATA = pd.DataFrame(TABLE).rename_axis("id").reset_index()
LISTED = "factor(site, levels=c('south', 'north', 'east'))"
NORTH = "relevel(factor(site), 'north')"

REFUSED = {
    "y ~ I(2 * age %% 7)": "Put brackets",
    "y ~ I(dose / age %/% 10)": "Put brackets",
    "y ~ I(week + 2 %in% c(2, 4) > 2)": "Put brackets",
    "y ~ I(grade * 2 %in% c(2, 4) > 1)": "Put brackets",
    "y ~ I(week %in% c('0', '2'))": "without quotes",
    "y ~ I(event & grade)": "true/false",
    "y ~ I(event | grade)": "true/false",
    "y ~ bs(dose, knots=4)": "cannot be evaluated",
    "y ~ 0 + bs(dose, knots=4)": "cannot be evaluated",
    "y ~ cut(age, 3)": "give the breaks",
    "y ~ relevel(factor(site), ref=3)": "not among",
    "y ~ relevel(factor(smoker), ref='TRUE')": "not among",
    "y ~ relevel(cut(age, c(0, 45, 99)), ref='(45,99]')": "cannot be read",
    "y ~ site * (1 + I(x^2))": "cannot be read",
    f"y ~ {NORTH} * (1 + age)": "cannot be read",
    "y ~ site:(1 + age)": "is the intercept",
    f"y ~ {NORTH}:(1 + x)": "is the intercept",
    "y ~ ifelse(is.na(score), 0, score)": "To keep those rows",
    "y ~ is.na(score) + x": "To keep those rows",
    "binomial: factor(grade / 3)": "must have two levels",
    "ordinal: rating": "needs the order",
    "ordinal: relevel(factor(rating), ref='severe')": "needs the order",
}
WARNED = {
    "y ~ C(factor(grade + 1), contr.treatment(4))": "for the reference",
    "y ~ relevel(factor(grade), ref=2)": "not a position",
    "y ~ smoker:x": "enters as 0 or 1",
    f"y ~ {LISTED}:smoker": "enters as 0 or 1",
    f"y ~ {NORTH}:smoker": "enters as 0 or 1",
    "y ~ I(age > 45) / x": "enters as 0 or 1",
    "y ~ I(age > 45) / I(x^2)": "enters as 0 or 1",
    "y ~ 0 + I(age > 45) + I(x^2)": "enters as 0 or 1",
    f"y ~ {LISTED}:age + {LISTED}:arm": "R leaves some out",
    f"y ~ {NORTH}:I(x^2) + {NORTH}:relevel(factor(arm), ref='drug')": "R leaves some out",
    f"y ~ {LISTED} + age - offset(sqrt(dose))": "was ignored",
    f"y ~ {NORTH} + scale(age) - offset(dose)": "was ignored",
    "y ~ I(event^smoker)": "exclusive or",
    "y ~ I(score > 4 | smoker)": "To keep those rows",
    "y ~ ifelse(smoker, score, 0)": "To keep those rows",
    "y ~ I(result %in% c('good', 'fair'))": "in R is false",
    "binomial: result %in% c('good', 'fair')": "in R is false",
}


def name(saved):
    return f"y ~ {saved['right']}" if "right" in saved else f"{saved['family']}: {saved['left']}"


def fit(saved):
    formula = name(saved) if "right" in saved else f"{saved['left']} ~ age"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", longee.SmallSampleWarning)
        warnings.simplefilter("ignore", longee.AssumptionWarning)
        return longee.gee(formula, DATA, id="id", family=saved.get("family", "gaussian"))


def assert_same_as_r(result, saved):
    model = result._model
    probe = DATA.probe.to_numpy()[model.panel.rows]
    assert result.nobs == saved["rows"]
    if "left" in saved:
        assert_allclose(model.y @ probe, saved["values"], rtol=1e-7)
        return
    assert len(result.params) == saved["rank"]
    assert_allclose(((DATA.y - result.predict(DATA)) ** 2).sum(), saved["rss"], rtol=1e-7)
    if "columns" in saved and "ns(" not in saved["right"]:
        columns = np.linalg.solve(model.design.to_raw.T, model.x @ probe)
        assert_allclose(np.sort(columns), np.sort(saved["columns"]), rtol=1e-7)


@pytest.mark.parametrize("saved", SAVED, ids=name)
def test_a_formula_means_what_it_means_in_r(saved):
    if name(saved) in REFUSED:
        with pytest.raises(longee.InputError, match=REFUSED[name(saved)]):
            fit(saved)
    elif name(saved) in WARNED:
        with pytest.warns(longee.InputWarning, match=WARNED[name(saved)]):
            result = fit(saved)
        with pytest.raises(AssertionError):
            assert_same_as_r(result, saved)
    else:
        assert_same_as_r(fit(saved), saved)


def test_every_listed_formula_was_saved():
    assert {*REFUSED, *WARNED} <= set(map(name, SAVED))
