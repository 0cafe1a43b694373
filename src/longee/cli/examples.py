"""The five models: the function behind each, its own flags, and an example to try."""

from dataclasses import dataclass, replace

from longee.cli.flags import FLAGS, PANEL, POOLING, READING, SOLVING, Flag
from longee.cli.tables import table_flags


@dataclass(frozen=True)
class Example:
    """A synthetic data set, made by a function of `longee.simulate`, given as module.function."""

    name: str
    maker: str
    about: str
    arguments: str


@dataclass(frozen=True)
class ModelCommand:
    name: str
    function: str
    about: str
    methods: str
    keywords: str
    example: Example

    @property
    def flags(self) -> dict[str, Flag]:
        own = {keyword: FLAGS[keyword] for keyword in self.keywords.split()}
        return PANEL | own | SOLVING | POOLING | READING | table_flags(self.name)

    def example_fit(self, file: str) -> str:
        return f"longee fit {self.name} {file} {self.example.arguments}"


MODELS = (
    ModelCommand(
        "gee",
        "gee",
        "Generalized estimating equations.",
        "",
        "family link corr weights offset trials dispersion subtract_p error_variance replicates",
        Example(
            "indonesian",
            "missing.indonesian",
            "respiratory infection in children",
            '"response ~ gender + vita + age" --id id --time time --family binomial '
            "--corr exchangeable",
        ),
    ),
    ModelCommand(
        "ipw",
        "ipw_gee",
        "Weighted GEE, for responses missing at random.",
        "residual (default), doubly-robust or published",
        "observed dropout family link corr method offset dispersion outcome outcome_link "
        "first_dropout truncate_gaps max_weight tilt error_variance replicates",
        Example(
            "panss",
            "dropout.panss_example",
            "symptom scores in a trial with dropout",
            '"panss ~ week" --id id --time week --dropout "~ C(week) + lag(panss)"',
        ),
    ),
    ModelCommand(
        "misreport",
        "misreport_gee",
        "Daily self-reports, corrected by an occasional test.",
        "pooled (default), varying or published",
        "test window false_positive false_negative corr method strata offset dropout max_weight "
        "test_sensitivity test_specificity",
        Example(
            "scu",
            "misreport.scu",
            "daily reports of drug use, with urine tests",
            '"self_report ~ arm" --id subject --time day --test urine --window 3',
        ),
    ),
    ModelCommand(
        "mean-covariance",
        "mean_covariance_gee",
        "The mean and the covariance together, with or without dropout.",
        "innovation (default) or published",
        "lag_degree variance_degree dropout rho method link lag_formula variance_formula "
        "variance_corr offset first_dropout truncate_gaps max_weight",
        Example(
            "cattle",
            "dropout.cattle",
            "weights of growing cattle",
            '"weight ~ poly(day, 3)" --id id --time day',
        ),
    ),
    ModelCommand(
        "count-error",
        "count_error_gql",
        "Counts whose covariates are measured with error.",
        "unbiased (default) or published",
        "error_variance error_correlation method replicates offset",
        Example(
            "patents",
            "count_error.patents",
            "firms' yearly patents and research spending",
            '"patents ~ log_rd" --id firm --time year --error-variance log_rd=0.01',
        ),
    ),
)


# Each example, with the model that is fitted to it. The last two show the shapes of trial files.
EXAMPLES = {
    **{model.example.name: model for model in MODELS},
    **{
        example.name: replace(MODELS[0], example=example)
        for example in (
            Example(
                "adam",
                "exports.adam",
                "a CDISC ADaM file with two parameters",
                """"AVAL ~ TRTP * AVISIT" --id USUBJID --time AVISIT --where "PARAMCD == 'HAMD'" """
                "--levels TRTP=Placebo --corr unstructured --means TRTP,AVISIT",
            ),
            Example(
                "redcap",
                "exports.redcap",
                "a REDCap export of a trial with four events",
                '"hamd ~ age + group * redcap_event_name" --id record_id --time redcap_event_name '
                "--fill group,age --levels group=Placebo --corr exchangeable",
            ),
        )
    },
}


def example_help(*commands: str) -> str:
    """The end of a command's help. The backspace keeps the lines from being wrapped."""
    return "\b\nExample:\n" + "\n".join(f"  {command}" for command in commands)
