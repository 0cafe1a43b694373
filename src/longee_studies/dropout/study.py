"""The dropout study: its paper, data, experiments, exhibits and claims."""

from longee_studies.dropout.settings import (
    ANY_TIME,
    FIFTH_ONLY,
    FITTED_SLOPE,
    PRINTED_SLOPE,
    ROUNDING_LIMITS,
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
    grid,
)
from longee_workflow.reporting import shared_exhibits

_HERE = __package__
_PATIENTS = (
    Column("id", "label"),
    Column("week"),
    Column("treat", "count", includes=(3,)),
    Column("panss", may_be_empty=True),
)
_AT_THE_FIFTH = grid(n=(30,), slope=(PRINTED_SLOPE,), leave=(FIFTH_ONLY,))
_THREE_CURVES = "Curves for the mean and the log innovation variance under the three methods"

STUDY = Study(
    name="dropout",
    module=__name__,
    title="Mean and covariance under dropout",
    paper=Paper(
        citation="“Modeling of mean-covariance structures in generalized estimating equations with "
        "dropouts”.",
        lacks="Our copy of the text gives no authors, journal or year, and none of the figures.",
        claim="The paper claims that its weights remove the bias that dropout causes in the joint "
        "estimate of the mean and the covariance.",
        verdict="That falls for the mean, and is not borne out for the covariance.",
        evidence=f"{_HERE}.findings:evidence",
        details=f"{_HERE}.findings:details",
    ),
    datasets=(
        Dataset(
            "cattle",
            "Kenward's cattle",
            "cattle.csv",
            (
                Column("id", "label"),
                Column("day"),
                Column("group", "label", includes=("B",)),
                Column("weight"),
            ),
            make="longee.simulate.dropout:cattle",
            fit=f"{_HERE}.fits:cattle",
        ),
        Dataset(
            "panss",
            "the PANSS trial",
            "panss.csv",
            _PATIENTS,
            "longee.simulate.dropout:panss",
            f"{_HERE}.fits:panss",
        ),
        Dataset(
            "panss_subset",
            "a 150-patient subset of the PANSS trial",
            "panss_subset150.csv",
            _PATIENTS,
            make=None,
            fit=f"{_HERE}.fits:panss",
        ),
    ),
    experiments=(
        Experiment(
            "growth",
            f"{_HERE}.simulations:setup",
            grid(n=(30, 300), slope=(PRINTED_SLOPE, FITTED_SLOPE), covariance=("right",))
            + grid(n=(300,), slope=(FITTED_SLOPE,), covariance=("wrong",)),
        ),
        Experiment(
            "rates",
            f"{_HERE}.simulations:dropout_rates",
            grid(n=(30,), slope=(PRINTED_SLOPE, FITTED_SLOPE, *ROUNDING_LIMITS), leave=(ANY_TIME,))
            + _AT_THE_FIFTH,
        ),
        # The printed estimator takes many steps. This is still twice the paper's number of replicates.
        Experiment(
            "conventions",
            f"{_HERE}.simulations:conventions",
            grid(n=(30, 300), slope=(PRINTED_SLOPE, FITTED_SLOPE), leave=(ANY_TIME,))
            + _AT_THE_FIFTH,
            share=0.2,
        ),
        # The sizes are those of the cattle and, roughly, of the PANSS trial.
        Experiment(
            "rho",
            f"{_HERE}.simulations:impact_of_rho",
            grid(fit=("complete data",), n=(30,), slope=(PRINTED_SLOPE,))
            + grid(fit=("weighted",), n=(300,), slope=(PRINTED_SLOPE,)),
            share=0.2,
        ),
    ),
    exhibits=(
        shared_exhibits.agreement(_HERE, "cattle"),
        Exhibit(
            "table1",
            "Table 1",
            "Animals of group B leave if their fourth weight is below a threshold. Our counts are for "
            "the printed threshold, and our threshold is one that gives the printed count.",
            f"{_HERE}.tables:table1",
            ("cattle",),
        ),
        Exhibit(
            "figure1",
            "Figure 1",
            "Unweighted cubic fits to group B at each dropout rate of Table 1, with the lightest animals "
            "removed.",
            f"{_HERE}.figures:figure1",
            ("cattle",),
            alt="Two panels: the autoregressive parameter against lag, and the log innovation variance "
            "against time, with a curve for each dropout rate beside the complete-data curve.",
        ),
        Exhibit(
            "section5",
            "Section 5",
            "The dropout rate and the fitted dropout model in the simulation with 30 animals. The "
            "coefficients are for the log odds of staying. Their standard "
            "errors are SDs over replicates, "
            "which a few nearly separated sets dominate.",
            f"{_HERE}.tables:section5",
        ),
        Exhibit(
            "figure2",
            "Figure 2",
            "Average curves of the fits that converged, with the printed dropout model (top) and with the "
            "slope of 0.0454 that gives the printed rate (middle, and bottom with 300 animals). The third "
            "column adds the bias of the mean, which the paper does not show. With 30 animals a few "
            "roots far from the truth can dominate an average.",
            f"{_HERE}.figures:figure2",
            alt="Nine panels. The usual unweighted fit lies on the truth. The printed estimator does not, "
            "with or without its weights, and its mean is several kilograms too low.",
        ),
        Exhibit(
            "table2",
            "Table 2",
            "Patients on risperidone who are still in the trial.",
            f"{_HERE}.tables:table2",
            ("panss",),
        ),
        Exhibit(
            "figure3",
            "Figure 3",
            "Cubic fits to the risperidone arm, with the published method's pointwise 95% band. Points "
            "are the means of the patients who remain.",
            f"{_HERE}.figures:figure3",
            ("panss",),
            alt=f"{_THREE_CURVES}. The published mean lies above the others, even at week 0.",
        ),
        Exhibit(
            "subset",
            "Figure A4",
            "Figure 3 for the risperidone patients of the subset, which is not the paper's data set.",
            f"{_HERE}.figures:subset",
            ("panss_subset",),
            alt=f"{_THREE_CURVES}, for the subset of real patients.",
        ),
        Exhibit(
            "mean_bias",
            "Figure A2",
            "Bias and coverage of the mean when the covariance model is right and when it is wrong. "
            "This design has 300 animals, and the slope of 0.0454 that gives the printed dropout rate. "
            "Bars are 95% Monte Carlo intervals.",
            f"{_HERE}.figures:mean_bias",
            alt="The published method is biased in both cases, the unweighted one only under the wrong "
            "covariance model, and the default in neither.",
        ),
        Exhibit(
            "zip",
            "Figure A3",
            "Intervals for the mean on the last day, with 300 animals and the wrong covariance model. Each "
            "title gives the coverage.",
            f"{_HERE}.figures:intervals",
            alt="Three zip plots. Only the default's intervals are centred on the truth.",
        ),
        Exhibit(
            "who_leaves",
            "Table A1",
            "The dropout that the printed coefficients give in 100 sets of 30 animals, by the weighings at "
            "which an animal can leave and by what they model. The paper prints 55.9%, from 30% to 80%.",
            f"{_HERE}.tables:who_leaves",
        ),
        Exhibit(
            "conventions",
            "Table A2",
            "The largest bias along each curve, without and with the weights, for each way to take the "
            "estimator. MCSE is the larger Monte Carlo error of the two, and failed fits are left out. The "
            "dropout rates are those of the printed model, of a slope of 0.0454 and, last, of the "
            "printed model at the fifth weighing alone.",
            f"{_HERE}.tables:conventions",
        ),
        Exhibit(
            "performance",
            "Table A3",
            "Every measure, with its Monte Carlo error (MCSE), for each curve at each time in fortnights.",
            f"{_HERE}.tables:performance",
        ),
    ),
    claims=(
        Claims(f"{_HERE}.claims:cattle", ("cattle",)),
        Claims(f"{_HERE}.simulation_claims:section5"),
        Claims(f"{_HERE}.statements:large_sample"),
        Claims(f"{_HERE}.statements:working_correlation"),
        Claims(f"{_HERE}.statements:about_the_simulation"),
        Claims(f"{_HERE}.statements:conclusion"),
        Claims(f"{_HERE}.claims:panss", ("panss",)),
    ),
    findings=(
        Finding(
            "Zeroed rows and square-root weights bias the mean",
            f"{_HERE}.findings:weights",
            "mean_bias",
        ),
    ),
)
