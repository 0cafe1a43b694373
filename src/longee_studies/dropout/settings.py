"""The settings of the paper's simulation."""

PAPERS_REPLICATES = 100

# The log odds of staying are the intercept plus a slope times the last weight.
INTERCEPT = -11.0
PRINTED_SLOPE = 0.05
# The ends of the range that rounds to the printed slope.
ROUNDING_LIMITS = (0.045, 0.055)
# The slope in that range which gives the printed mean dropout rate. No verdict rests on it.
FITTED_SLOPE = 0.0454

# The paper's two working correlations for the squared innovations: its simulation's, and its example's.
RHO = 0.2
OTHER_RHO = 0.5

# Who can leave: the paper's model covers weighings 5 to 11, and its prose says the fifth alone.
ANY_TIME = "5 to 11"
FIFTH_ONLY = "5"

# The variants of the estimator: the rows whose covariance is inverted, and how gamma is found.
FULL_SCHEDULE = "full schedule"
OBSERVED_ROWS = "observed rows"
PRINTED_GAMMA = "as printed"
SOLVED_GAMMA = "S2 = 0"
WEIGHTING = ("unweighted", "weighted")


def variant_name(weighting: str, rows: str = FULL_SCHEDULE, gamma: str = PRINTED_GAMMA) -> str:
    """The method name of a variant of the estimator. The defaults are as section 4.2 prints it."""
    return f"{weighting}; {rows}; {gamma}"
