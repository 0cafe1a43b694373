"""Each model, and each option's choices, is declared once."""

from typing import get_args

import pytest

import longee
from longee import choices
from longee.analysis.models import MODELS
from longee.equations.correlations import STRUCTURES
from longee.equations.families import CATEGORICAL, FAMILIES
from longee.equations.links import LINKS


def test_every_choice_has_an_implementation():
    assert get_args(choices.FamilyName) == (*FAMILIES, *CATEGORICAL)
    assert get_args(choices.LinkName) == tuple(LINKS)
    assert get_args(choices.CorrelationName) == tuple(STRUCTURES)


@pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))
def test_a_declaration_names_a_public_estimator_and_its_real_defaults(model):
    assert getattr(longee, model.function.__name__) is model.function
    for keyword, default in model.function.__kwdefaults__.items():
        option = model.options[keyword]
        if option.choices and default is not None:
            assert f"{default} (default)" in option.help
        assert all(name in model.function.__doc__ for name in option.choices if keyword == "method")


def test_pooled_results_have_an_exported_type():
    trial = longee.simulate.missing_responses(60)
    imputed = longee.impute("y ~ arm * C(time)", trial, id="id", time="time", draws=3)
    assert isinstance(imputed.fit(longee.gee, "y ~ arm"), longee.Pooled)
