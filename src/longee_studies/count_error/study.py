"""The count study: its paper, data, experiments, exhibits and claims."""

from dataclasses import replace

from longee_studies.count_error.scenarios import (
    COMMON_ERROR,
    DRAWS,
    EXTENSIONS,
    HELD_ERROR,
    READINGS,
    TABLES,
)
from longee_workflow.declare import (
    Claims,
    Column,
    Dataset,
    Exhibit,
    Experiment,
    Finding,
    Paper,
    Study,
)
from longee_workflow.reporting import shared_exhibits

_HERE = __package__
_NUMERIC_COLUMNS = ("log_rd", "log_rd_lag1", "log_rd_lag2", "log_rd_lag3", "log_capital")
_COLUMNS = (
    Column("firm", "label"),
    Column("year"),
    Column("patents", "count"),
    Column("scientific", "binary"),
    *map(Column, _NUMERIC_COLUMNS),
)
_HELD_ERROR_TEXT = (
    "one error for all subjects and replicates, and the slip. That error is fitted to the row's mean of "
    "σ², which is therefore not shown"
)
_CAPTIONS = {
    1: "The coefficients, with the subject variance and ρ held at their true values. SM is the mean over "
    "replicates, and SSE their standard deviation. “Ours” has a persistent error for each subject, and "
    "“reading” one for all.",
    2: "The coefficients and the subject variance, with ρ held at its true value. “Ours” has φ = 1, "
    "as labelled, and “reading” has φ = (0.25, 0.5).",
    3: "All the parameters, with true coefficients of zero. “Cause” has the "
    "probable slip in the equation for σ².",
    4: "The naive and the published estimator, with true coefficients (0.3, 0.1) and φ = 1. All "
    "subjects have one persistent error, as in the text. For the published estimator, “cause” discards "
    f"the fits with σ² or ρ out of range. For the naive one it has {_HELD_ERROR_TEXT}.",
    5: "The same with φ = (0.25, 0.5), and a persistent error for each subject. For the published "
    "estimator, “cause” has one error for all subjects, and the slip. For the naive one it is as in "
    "Table 4. Stray numbers lie outside the table's columns in our copy of the text.",
    6: "The published estimator with 25 and 300 subjects, and φ = (0.25, 0.5). AVB is the absolute bias. "
    "With 25, “cause” has one error for all subjects, and discards the fits with σ² or ρ out of range. "
    f"With 300 it has {_HELD_ERROR_TEXT}. A stray is a number outside the columns in our copy of the text.",
}


def _table(name: str, label: str, caption: str, *data: str) -> Exhibit:
    return Exhibit(name, label, caption, f"{_HERE}.tables:{name}", data)


STUDY = Study(
    name="count_error",
    module=__name__,
    title="Counts with covariate error",
    paper=Paper(
        citation="Alwell Oyet, “Nonstationary longitudinal autoregressive mixed model for count data with "
        "measurement error in covariates: estimation and asymptotics”, accepted on 3 April 2024.",
        lacks="Our copy of the text names no journal, and some rows of its tables are damaged.",
        claim="The paper claims that its equations correct a model for counts for error in the "
        "covariates, without bias.",
        verdict="That stands if a subject's error is the same at every visit, and not otherwise.",
        evidence=f"{_HERE}.findings:evidence",
        details=f"{_HERE}.findings:details",
    ),
    datasets=(
        Dataset(
            "patents",
            "the patents of Hall, Griliches and Hausman",
            "patents_168.csv",
            _COLUMNS,
            make=f"{_HERE}.firms:public_firms",
            fit=f"{_HERE}.fits:patents",
            default_kind="public",
        ),
        Dataset(
            "synthetic_patents",
            "the patents",
            None,
            _COLUMNS,
            make="longee.simulate.count_error:patents",
            fit=f"{_HERE}.fits:synthetic_patents",
        ),
    ),
    experiments=(
        Experiment("tables", f"{_HERE}.simulations:setup", TABLES),
        Experiment("readings", f"{_HERE}.simulations:setup", READINGS),
        Experiment("common_error", f"{_HERE}.simulations:setup", COMMON_ERROR),
        Experiment("held_error", f"{_HERE}.simulations:held_error", HELD_ERROR),
        Experiment("extensions", f"{_HERE}.simulations:setup", EXTENSIONS),
        # A replicate here is as much work as twenty in another experiment.
        Experiment("draws", f"{_HERE}.simulations:between_draws", DRAWS, share=0.03),
    ),
    exhibits=(
        replace(
            shared_exhibits.agreement(_HERE, "patents"),
            caption="The printed numbers minus ours as the paper is written, in tolerances. A number in the "
            "grey band matches, and the scale is logarithmic outside it. Repeats and descriptions of the "
            "data are left out.",
            alt="The difference of each number, table by table, with a colour and symbol for each verdict.",
        ),
        *shared_exhibits.readings("patents"),
        *(
            _table(f"table{number}", f"Table {number}", caption)
            for number, caption in _CAPTIONS.items()
        ),
        _table(
            "section5",
            "Section 5",
            "The published method on the patents, with the paper's error estimates, as written and, under "
            "“cause”, with the slip.",
            "patents",
        ),
        _table(
            "table7",
            "Table 7",
            "Yearly patent counts and their fitted values. The fitted SD is the mean over firms. "
            "“Cause” uses the printed estimates, without the factor of eq. 2.8, and its tolerance "
            "includes their rounding.",
            "patents",
        ),
        _table(
            "draws",
            "Table A3",
            "For each design, how the estimator's mean and its SD vary between draws of the covariates. "
            "Both are standard deviations, as shares of that SD.",
        ),
        Exhibit(
            "error_sweep",
            "Figure A2",
            "The first coefficient, whose true value is 0.3, as its error "
            "variance grows, with 300 subjects and "
            "φ = (0.25, 0.5). Bars are 95% Monte Carlo intervals.",
            f"{_HERE}.figures:error_sweep",
            alt="The naive and published estimators' bias grows together with the error variance and their "
            "coverage falls. The unbiased estimator keeps its coverage.",
        ),
        _table(
            "accounts",
            "Table A4",
            "How many printed numbers match under each account of the simulation. Table 2 is under its "
            "reading. A held error is fitted to each row's mean of σ², so in Tables 4 to 6 that number is "
            "not counted. An empty cell was not run.",
        ),
        _table(
            "slip_test",
            "Table A5",
            "Table 4's naive half, with one error for all subjects and replicates. Each row's error is "
            "fitted to the paper's mean of σ², and then predicts its mean of ρ.",
        ),
        Exhibit(
            "nested",
            "Figure A3",
            "The first coefficient in the scenarios of Tables 4 to 6, and "
            "with 1000 subjects, as a nested-loop plot.",
            f"{_HERE}.figures:nested",
            alt="Step plots of bias and coverage. The published estimator works only when φ is 1, and the "
            "unbiased one throughout.",
        ),
        _table(
            "performance",
            "Table A6",
            "Every measure in those scenarios, with its Monte Carlo error (MCSE).",
        ),
        _table(
            "failures",
            "Table A7",
            "Fits that failed, and fits that were constrained: the subject variance or ρ is on its "
            "boundary, or the paper's equations converged only with bounded weights.",
        ),
        _table(
            "patent_fits",
            "Table A8",
            "The three estimators on the real firms and on the synthetic "
            "ones. The published one has the paper's "
            "error variances, and the default a tenth of them.",
            "patents",
            "synthetic_patents",
        ),
        Exhibit(
            "sensitivity",
            "Figure A4",
            "The default's coefficients for R&D, over multiples of the paper's error variances.",
            f"{_HERE}.figures:sensitivity",
            ("patents",),
            alt="Four panels. Estimates and intervals spread as the assumed "
            "error grows, until no fit exists.",
        ),
        Exhibit(
            "influence",
            "Figure A5",
            "The influence function of Theorem 1 for each firm, under the published method.",
            f"{_HERE}.figures:influence",
            ("synthetic_patents",),
            alt="Six panels of each firm's influence on a coefficient, scattered around zero.",
        ),
    ),
    claims=(
        Claims(f"{_HERE}.claims:tables"),
        Claims(f"{_HERE}.statements:statements"),
        Claims(f"{_HERE}.patent_claims:patents", ("patents",)),
    ),
    findings=(
        Finding(
            "The correction leaves most of the bias from errors that change between visits",
            f"{_HERE}.findings:correction",
            "error_sweep",
        ),
    ),
)
