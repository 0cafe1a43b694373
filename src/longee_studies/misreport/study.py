"""The misreporting study: its paper, data, experiments, exhibits and claims."""

from longee_workflow.declare import (
    Claims,
    Column,
    Dataset,
    Exhibit,
    Experiment,
    Finding,
    Paper,
    Study,
    grid,
)
from longee_workflow.reporting import shared_exhibits

_HERE = __package__
_GRID = grid(window=(1, 4), subjects=(100, 200), days=(140, 280), p0=(0.05, 0.1), p1=(0.2, 0.4))
_BASE = {"subjects": (200,), "days": (140,), "p0": (0.05,), "p1": (0.2,)}
_HARD = _BASE | {"p0": (0.1,), "p1": (0.4,)}
_LARGE = {"subjects": (2000,)}
_WINDOWS = (1, 2, 3, 4)


def _columns(arm: Column) -> tuple[Column, ...]:
    reports = (Column(name, "binary", may_be_empty=True) for name in ("self_report", "urine"))
    return (Column("subject", "label"), Column("day", "count"), arm, *reports)


STUDY = Study(
    name="misreport",
    module=__name__,
    title="Misreported outcomes",
    paper=Paper(
        citation="Li et al., on mean corrected generalized estimating equations (MCGEE) for longitudinal "
        "binary outcomes with report bias.",
        lacks="Our copy of the text gives no title, journal or year. The name comes from the running "
        "head of its page 317.",
        claim="The paper claims that a weekly test lets it remove most of the bias that false "
        "self-reports cause in GEE.",
        verdict="That stands if days of use are independent, but not if use runs over the several "
        "days that a test covers.",
        evidence=f"{_HERE}.findings:evidence",
        details=f"{_HERE}.findings:details",
    ),
    datasets=(
        Dataset(
            "scu",
            "the SCU trial",
            "scu.csv",
            _columns(Column("arm", "binary", includes=(0, 1))),
            make="longee.simulate.misreport:scu",
            fit=f"{_HERE}.fits:scu",
        ),
        Dataset(
            "ctn0027",
            "the CTN-0027 trial, a different trial from the paper's",
            "ctn0027_cocaine.csv",
            _columns(Column("arm", "label")),
            make=None,
            fit=f"{_HERE}.fits:case_study",
        ),
    ),
    experiments=(
        Experiment("as_described", f"{_HERE}.simulations:as_described", _GRID),
        Experiment("overwriting", f"{_HERE}.simulations:overwriting", _GRID),
        Experiment(
            "assumptions",
            f"{_HERE}.simulations:assumptions",
            grid(varies=("use",), level=(0.0, 0.25, 0.5, 0.8), window=_WINDOWS, **_BASE)
            + grid(varies=("use",), level=(0.5, 0.8), window=(4,), **_HARD)
            + grid(varies=("logit",), level=(0.1, 0.5), window=(4,), **_BASE)
            + grid(varies=("honesty",), level=(0.075, 0.15), window=(3,), **_BASE),
        ),
        Experiment(
            "large",
            f"{_HERE}.simulations:large",
            grid(varies=("use",), level=(0.0, 0.5), window=_WINDOWS, **_BASE | _LARGE)
            + grid(varies=("use",), level=(0.0,), window=(1,), **_HARD | _LARGE),
        ),
    ),
    exhibits=(
        shared_exhibits.agreement(_HERE),
        *shared_exhibits.readings(),
        *(
            Exhibit(
                f"table{number}",
                f"Table {number}",
                f"Medians over replicates with a {window}-day window. “Ours” follows the text. Under "
                "“reading”, false reports can be flipped back, and MCGEE's standard errors take the rates "
                "as known. The true intercept is −0.5 and the true treatment effect −1.5.",
                f"{_HERE}.tables:table{number}",
            )
            for number, window in ((1, 1), (2, 4))
        ),
        Exhibit(
            "figure1",
            "Figure 1",
            "Bias of the median treatment effect. Open symbols are the printed values of Tables 1 and 2, "
            "from which the paper draws this figure.",
            f"{_HERE}.figures:figure1",
            alt="Four panels, by window and sample size. GEE's bias grows with the rates from 0.35 "
            "to 0.6, and MCGEE's stays near zero. Printed points lie on our lines for the reading.",
        ),
        Exhibit(
            "table3",
            "Table 3",
            "GEE and MCGEE with an AR(1) working correlation and a 3-day window.",
            f"{_HERE}.tables:table3",
            ("scu",),
        ),
        Exhibit(
            "generators",
            "Table A3",
            "The printed GEE intercept and false-positive rate beside those of the two generators, "
            "with 200 subjects, 280 days and a 1-day window.",
            f"{_HERE}.tables:generators",
        ),
        Exhibit(
            "standard_errors",
            "Table A4",
            "MCGEE's printed standard error for the treatment effect beside three of ours. There are 100 "
            "subjects and 140 days, and false reports can be flipped back.",
            f"{_HERE}.tables:standard_errors",
        ),
        Exhibit(
            "doubling",
            "Table A5",
            "The printed standard errors that fall by less than √2 when the subjects double. "
            "The largest ratio "
            "allows for their rounding. The least ratio is the lowest of ours for that row, over both "
            "generators and both kinds of standard error, less three standard errors of the difference "
            "from a run of 1000 replicates.",
            f"{_HERE}.tables:doubling",
        ),
        Exhibit(
            "dependence",
            "Figure A2",
            "The intercept as day-to-day dependence grows, with 200 subjects, 140 days and "
            "p0 = 0.05, p1 = 0.2. Bars are 95% Monte Carlo intervals.",
            f"{_HERE}.figures:dependence",
            alt="Bias and coverage against dependence for windows of 1 to 4 days. For windows "
            "above one day the published method's coverage falls to zero as dependence grows, "
            "while the pooled method stays near 95% up to a dependence of 0.5.",
        ),
        Exhibit(
            "grid",
            "Figure A3",
            "The treatment effect on the paper's grid, from the generator that it describes, as a "
            "nested-loop plot.",
            f"{_HERE}.figures:described_grid",
            alt="Step plots over 32 scenarios. GEE is far off everywhere, the published method is "
            "slightly biased and undercovers, and the pooled method is nearly unbiased.",
        ),
        Exhibit(
            "grid_performance",
            "Table A6",
            "Every measure on that grid, with its Monte Carlo error (MCSE).",
            f"{_HERE}.tables:grid_performance",
        ),
        Exhibit(
            "large",
            "Table A7",
            "Bias with 2000 subjects and 140 days.",
            f"{_HERE}.tables:large",
        ),
        Exhibit(
            "hard",
            "Table A8",
            "The intercept in harder settings, with 200 subjects: strong dependence with high rates, and "
            "honesty that varies between subjects (at dependence 0.5).",
            f"{_HERE}.tables:hard",
        ),
        Exhibit(
            "assumptions",
            "Table A9",
            "Every measure in the experiments on dependence and honesty.",
            f"{_HERE}.tables:assumptions",
        ),
        Exhibit(
            "scu_methods",
            "Table A10",
            "The three methods on the data of Table 3.",
            f"{_HERE}.tables:scu_methods",
            ("scu",),
        ),
        Exhibit(
            "case_study",
            "Table A11",
            "The three methods with a 3-day window and an AR(1) working correlation, and then fits that "
            "let honesty vary between people, or weight for dropout, or both.",
            f"{_HERE}.tables:case_study",
            ("ctn0027",),
        ),
        Exhibit(
            "agreement",
            "Table A12",
            "Urine tests with a complete 3-day window, by the number of days with a report of use.",
            f"{_HERE}.tables:agreement",
            ("ctn0027",),
        ),
        Exhibit(
            "sensitivity",
            "Figure A4",
            "The difference between the arms under other assumed rates and windows.",
            f"{_HERE}.figures:sensitivity",
            ("ctn0027",),
            alt="The log odds ratio with its 95% interval, against the assumed false-negative rate "
            "and against the assumed window.",
        ),
    ),
    claims=(
        Claims(f"{_HERE}.claims:tables"),
        Claims(f"{_HERE}.statements:statements"),
        Claims(f"{_HERE}.claims:trial", ("scu",)),
    ),
    findings=(
        Finding(
            "The correction for misreporting is biased when use runs over days",
            f"{_HERE}.findings:dependence",
            "dependence",
        ),
    ),
)
