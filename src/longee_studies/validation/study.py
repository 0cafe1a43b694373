"""The validation study: its experiments and exhibits."""

from longee_studies.validation import check_cases, design_cases, trial_cases
from longee_studies.validation.case import SUBJECTS
from longee_studies.validation.cases import CASES
from longee_workflow.declare import Exhibit, Experiment, Study, grid

_HERE = __package__
_SHARES = {"misreport": 0.3, "noise": 0.5, "tilt": 0.5}
_TOPICS = {
    "misreport": f"Intercept with misreported use, at {SUBJECTS} subjects",
    "noise": f"x with a covariate with error, at {SUBJECTS} subjects",
    "tilt": f"time with dropout that depends on the missing value, at {SUBJECTS} subjects",
    "mmrm": "the mixed model for repeated measures, at 200 subjects unless stated",
    "mixed": "random effects",
    "imputation": f"multiple imputation, at {SUBJECTS} subjects",
    "gaps": f"weights with gaps and planned ends, at {SUBJECTS} subjects",
}


def _combination_exhibits(number: int, name: str) -> tuple[Exhibit, Exhibit]:
    figure = Exhibit(
        name,
        f"Figure {number}",
        f"Bias and coverage for {_TOPICS[name]}. A fit is "
        "named by what it corrects for. Bars are 95% Monte Carlo intervals.",
        f"{_HERE}.exhibits:{name}_figure",
        alt="Two dot plots, of bias and of coverage, with a row for each scenario and fit. Where their "
        "assumptions hold, the full corrections are near zero bias and 95% coverage.",
    )
    table = Exhibit(
        f"{name}_measures",
        f"Table {number}",
        f"Every measure behind Figure {number}, for two terms, with its Monte Carlo error (MCSE).",
        f"{_HERE}.exhibits:{name}_table",
    )
    return figure, table


STUDY = Study(
    name="validation",
    module=__name__,
    title="Validation of the methods that no paper describes",
    optional=True,
    experiments=(
        *(
            Experiment(name, f"{_HERE}.combinations:{name}", grid(case=CASES[name][0]), share=share)
            for name, share in _SHARES.items()
        ),
        *trial_cases.EXPERIMENTS,
        *design_cases.EXPERIMENTS,
        *check_cases.EXPERIMENTS,
    ),
    exhibits=(
        *(
            exhibit
            for number, name in enumerate(CASES, 1)
            for exhibit in _combination_exhibits(number, name)
        ),
        *design_cases.exhibits(len(CASES) + 1),
        *check_cases.exhibits(len(CASES) + 3),
    ),
)
