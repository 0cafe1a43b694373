from longee_studies.declare import (
    Claims,
    Column,
    Dataset,
    Exhibit,
    Experiment,
    Finding,
    Study,
    grid,
)

_HERE = __package__
_FAMILIES = ("gaussian", "binomial", "poisson")
_CHILDREN = ("indonesian",)

STUDY = Study(
    name="ipw",
    order=1,
    title="Missing responses",
    paper=(
        "Balan and Jankovic (2018), Asymptotic theory for longitudinal data with missing "
        "responses adjusted by inverse probability weights"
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
        Exhibit(
            "section5",
            "Section 5",
            "The missingness model, the independence root and the correlations. Ours are means "
            "over masks of 50 responses.",
            f"{_HERE}.tables:section5",
            _CHILDREN,
        ),
        Exhibit(
            "table1",
            "Table 1",
            "Estimates, standard errors and p-values under the two working correlations. Ours are "
            "means over masks of 50 responses.",
            f"{_HERE}.tables:table1",
            _CHILDREN,
        ),
        Exhibit(
            "masks",
            "Figure A1",
            "The estimates of Table 1 over all masks, with the printed values marked.",
            f"{_HERE}.figures:masks",
            _CHILDREN,
            alt="Eight histograms of estimates over masks, each with a line at the printed value.",
        ),
        Exhibit(
            "mask_noise",
            "Table A4",
            "How far a mask moves each estimate from the fit to the complete data, under the "
            "exchangeable correlation.",
            f"{_HERE}.tables:mask_noise",
            _CHILDREN,
        ),
        Exhibit(
            "convergence",
            "Figure A2",
            "Bias and coverage for the time slope in every scenario, as a nested-loop plot.",
            f"{_HERE}.figures:nested",
            alt="Step plots of bias and coverage. Under dropout on earlier responses the "
            "complete-case and published estimators are biased, and the other two are not.",
        ),
        Exhibit(
            "zip",
            "Figure A3",
            "Intervals for the time slope with 1000 subjects, a binary response and dropout on "
            "earlier responses. Each title gives the coverage.",
            f"{_HERE}.figures:intervals",
            alt="Four zip plots. The published intervals lie to one side of the truth, and the "
            "residual and doubly robust ones are centred on it.",
        ),
        Exhibit(
            "performance",
            "Table A3",
            "Every measure, with its Monte Carlo error (MCSE), for every scenario, method and coefficient.",
            f"{_HERE}.tables:performance",
        ),
        Exhibit(
            "shift",
            "Table A1",
            "The arm effect when a constant is added to a Gaussian response, with 200 subjects and "
            "missingness that depends on covariates.",
            f"{_HERE}.tables:shift",
        ),
        Exhibit(
            "robustness",
            "Table A2",
            "The time slope under dropout with 1000 subjects, when a model leaves out the previous "
            "response.",
            f"{_HERE}.tables:robustness",
        ),
    ),
    claims=(Claims(f"{_HERE}.claims:example", _CHILDREN), Claims(f"{_HERE}.claims:theorems")),
    findings=(
        Finding(
            "The weighted response does not correct for dropout",
            f"{_HERE}.findings:dropout",
            "convergence",
        ),
    ),
)
