"""The synthetic data sets of `longee example`, each with a fit to try."""

from dataclasses import dataclass

from longee.analysis.models import (
    COUNT_ERROR,
    GEE,
    IPW,
    MEAN_COVARIANCE,
    MISREPORT,
    MIXED,
    MMRM,
    ModelDeclaration,
)


@dataclass(frozen=True)
class Example:
    """A synthetic data set. `maker` names its generator in `longee.simulate`, as module.function."""

    name: str
    model: ModelDeclaration
    maker: str
    description: str
    arguments: str

    def command(self, file: str) -> str:
        return f"longee fit {self.model.name} {file} {self.arguments}"


# Plans that rehearse a trial, each with a file in first_plan/rehearsals.
REHEARSALS = ("depression-plan", "cluster-plan", "diary-plan", "doses-plan", "noninferiority-plan")
PLANS = ("plan", *REHEARSALS)

# A model's help shows its first example. The last two show the shapes of trial files.
EXAMPLES = {
    example.name: example
    for example in (
        Example(
            "indonesian",
            GEE,
            "missing.indonesian",
            "respiratory infection in children",
            '"response ~ gender + vita + age" --id id --time time --family binomial '
            "--corr exchangeable",
        ),
        Example(
            "panss",
            IPW,
            "dropout.panss_example",
            "symptom scores in a trial with dropout",
            '"panss ~ week" --id id --time week --dropout "~ C(week) + lag(panss) + lag(panss, 2)"',
        ),
        Example(
            "depression",
            MMRM,
            "exports.depression",
            "changes in a depression score, in a trial with dropout",
            '"change ~ base + arm * C(week)" --id id --time week --levels arm=Placebo '
            "--differences arm --by week",
        ),
        Example(
            "clinics",
            MIXED,
            "exports.clinics",
            "weights at irregular visits, in a trial that randomised clinics",
            '"weight ~ arm * month + (1 + month | id) + (1 | clinic)" --id id --levels arm=Usual '
            "--variance-components",
        ),
        Example(
            "scu",
            MISREPORT,
            "misreport.scu",
            "daily reports of drug use, with urine tests",
            '"self_report ~ arm" --id subject --time day --test urine --window 3',
        ),
        Example(
            "cattle",
            MEAN_COVARIANCE,
            "dropout.cattle",
            "weights of growing cattle",
            '"weight ~ poly(day, 3)" --id id --time day',
        ),
        Example(
            "patents",
            COUNT_ERROR,
            "count_error.patents",
            "firms' yearly patents and research spending",
            '"patents ~ log_rd" --id firm --time year --error-variance log_rd=0.01',
        ),
        Example(
            "adam",
            GEE,
            "exports.adam",
            "a CDISC ADaM file with two parameters",
            """"AVAL ~ TRTP * AVISIT" --id USUBJID --time AVISIT --where "PARAMCD == 'HAMD'" """
            "--levels TRTP=Placebo --corr unstructured --means TRTP,AVISIT",
        ),
        Example(
            "redcap",
            GEE,
            "exports.redcap",
            "a REDCap export of a trial with four events",
            '"hamd ~ age + group * redcap_event_name" --id record_id --time redcap_event_name '
            "--fill group,age --levels group=Placebo --corr exchangeable",
        ),
    )
}


def example_of(model: ModelDeclaration) -> Example:
    return next(example for example in EXAMPLES.values() if example.model == model)


def example_help(*commands: str) -> str:
    """The end of a command's help. The backspace keeps the lines from being wrapped."""
    return "\b\nExample:\n" + "\n".join(f"  {command}" for command in commands)
