"""The missing-responses study: its paper, data, experiments, exhibits and claims."""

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
_FAMILIES = ("gaussian", "binomial", "poisson")
_CHILDREN = ("indonesian",)

STUDY = Study(
    name="ipw",
    module=__name__,
    title="Missing responses",
    paper=Paper(
        citation="Raluca M. Balan and Dina Jankovic, “Asymptotic theory for longitudinal data with missing "
        "responses adjusted by inverse probability weights”, a manuscript dated 15 March 2018.",
        lacks="Our copy of the text names no journal.",
        claim="The paper proves that GEE on responses weighted by their inverse probability of being "
        "observed is consistent and asymptotically normal.",
        verdict="That stands, under its assumption that missingness depends on covariates alone.",
        evidence=f"{_HERE}.findings:evidence",
        details=f"{_HERE}.findings:details",
    ),
    datasets=(
        Dataset(
            "indonesian",
            "the Indonesian children's study",
            "ichs_250.csv",
            (
                Column("id", "label"),
                Column("time"),
                Column("response", "binary"),
                Column("gender", "binary"),
                Column("vita", "binary"),
                Column("age"),
            ),
            make="longee.simulate.missing:indonesian",
            fit=f"{_HERE}.fits:complete_data",
        ),
    ),
    experiments=(
        Experiment(
            "masks", f"{_HERE}.masks:setup", grid(mask=("fifty", "bernoulli")), "indonesian"
        ),
        Experiment(
            "theorems",
            f"{_HERE}.simulations:compare_methods",
            grid(mechanism=("covariates", "responses"), family=_FAMILIES, n=(50, 200, 1000)),
        ),
        Experiment(
            "normality",
            f"{_HERE}.simulations:true_probabilities",
            grid(family=_FAMILIES, n=(1000,)),
        ),
        Experiment(
            "selection",
            f"{_HERE}.simulations:compare_methods",
            grid(
                mechanism=("responses",),
                family=("binomial",),
                n=(1000,),
                selection=(0.6, 1.2),
                corr=("exchangeable", "independence"),
            )[1:],  # The first is among the scenarios above.
        ),
        Experiment(
            "shift",
            f"{_HERE}.simulations:shifted_response",
            grid(family=("gaussian",), n=(200,), shift=(0, 10, 100)),
        ),
        Experiment(
            "robustness",
            f"{_HERE}.simulations:wrong_models",
            grid(family=_FAMILIES, n=(1000,)),
        ),
    ),
    exhibits=(
        shared_exhibits.agreement(_HERE, *_CHILDREN),
        Exhibit(
            "section5",
            "Section 5",
            "The missingness model, the independence fit and the correlations. Ours are means "
            "over random deletions of 50 responses.",
            f"{_HERE}.tables:section5",
            _CHILDREN,
        ),
        Exhibit(
            "table1",
            "Table 1",
            "Estimates, standard errors and p-values under the two working correlations. Ours are "
            "means over random deletions of 50 responses.",
            f"{_HERE}.tables:table1",
            _CHILDREN,
        ),
        Exhibit(
            "masks",
            "Figure A2",
            "The estimates of Table 1 over all the random deletion patterns. The line is the printed "
            "value if the data is real, and otherwise the mean over patterns.",
            f"{_HERE}.figures:masks",
            _CHILDREN,
            alt="Eight narrow histograms of estimates over deletion patterns, each with a line.",
        ),
        Exhibit(
            "mask_noise",
            "Table A5",
            "How far a random deletion moves each estimate from the fit to the complete data, under the "
            "exchangeable correlation.",
            f"{_HERE}.tables:mask_noise",
            _CHILDREN,
        ),
        Exhibit(
            "convergence",
            "Figure A3",
            "Bias and coverage for the time slope in every scenario, as a nested-loop plot.",
            f"{_HERE}.figures:nested",
            alt="Step plots of bias and coverage. Under dropout on earlier responses the published "
            "estimator is biased, and the other three are nearly unbiased and cover well.",
        ),
        Exhibit(
            "selection",
            "Figure A4",
            "The time slope as dropout depends more strongly on the last response. The response is "
            "binary, with 1000 subjects, and the uncorrected fit is unweighted GEE. Bars are 95% Monte "
            "Carlo intervals.",
            f"{_HERE}.figures:selection",
            alt="Bias and coverage in four settings. The published estimator is biased in all, unweighted "
            "GEE under working independence, and the default in none.",
        ),
        Exhibit(
            "selection_measures",
            "Table A1",
            "The time slope in those settings. Selection is the rise in the log odds of leaving for "
            "each standard deviation of the last response.",
            f"{_HERE}.tables:selection",
        ),
        Exhibit(
            "zip",
            "Figure A5",
            "Intervals for the time slope with 1000 subjects, a binary response and dropout on "
            "earlier responses. Each title gives the coverage.",
            f"{_HERE}.figures:intervals",
            alt="Four zip plots. The published intervals lie to one side of the truth, and the "
            "residual and doubly robust ones are centred on it.",
        ),
        Exhibit(
            "performance",
            "Table A4",
            "Every measure, with its Monte Carlo error (MCSE), for every scenario, method and coefficient.",
            f"{_HERE}.tables:performance",
        ),
        Exhibit(
            "shift",
            "Table A2",
            "The arm effect when a constant is added to a Gaussian response, with 200 subjects and "
            "missingness that depends on covariates.",
            f"{_HERE}.tables:shift",
        ),
        Exhibit(
            "robustness",
            "Table A3",
            "The time slope under dropout with 1000 subjects, when a model leaves out the previous "
            "response.",
            f"{_HERE}.tables:robustness",
        ),
    ),
    claims=(
        Claims(f"{_HERE}.claims:example", _CHILDREN),
        Claims(f"{_HERE}.claims:theorems"),
        Claims(f"{_HERE}.claims:normality"),
    ),
    findings=(
        Finding(
            "Weighted responses do not correct for dropout on earlier responses",
            f"{_HERE}.findings:dropout",
            "selection",
        ),
    ),
)
