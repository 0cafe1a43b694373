"""The settings of the rows of Tables 1 to 6 that our copy of the text lets us place."""

from longee_workflow.declare import Settings

# Stored like a method, with a term for each real method: 1 if its fit needed the bounded weights.
BOUNDED_WEIGHTS = "bounded weights"
# Ends the name of a method whose fit has the probable slip in the equation for the subject variance.
SLIP = ", slip"
# Ends the name of a method whose fit counts as failed if the subject variance or rho is on its boundary.
INTERIOR = ", interior only"
# The published coefficients, with the standard errors of Theorem 1(c).
THEOREM = "published, Theorem 1"

# Whose the persistent error is: each subject's own, common to all and drawn in each replicate, or
# common to all and held over a scenario's replicates.
PER_SUBJECT = "subject"
COMMON = "common"
HELD = "held"

_NULL = "0/0"
_EFFECT = "0.3/0.1"
_WHOLLY_SHARED = "1/1"
_PARTLY_SHARED = "0.25/0.5"

# Each row is K, the error correlations, the coefficients, the subject variance, rho and the error variances.
_ROWS = {
    1: [
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.0, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.0, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.3, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.5, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.8, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.0, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.0, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.3, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.3, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.75, 0.0, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.75, 0.0, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.75, 0.3, "0.5/0.2"),
        (100, _PARTLY_SHARED, _EFFECT, 0.25, 0.0, "0.1/0.3"),
        (100, _PARTLY_SHARED, _EFFECT, 0.25, 0.0, "0.2/0.2"),
        (100, _PARTLY_SHARED, _EFFECT, 0.75, 0.0, "0.1/0.3"),
        (100, _PARTLY_SHARED, _EFFECT, 0.75, 0.2, "0.2/0.2"),
    ],
    2: [
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.0, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.0, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.3, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.5, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.7, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _NULL, 0.5, 0.0, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.5, 0.3, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _NULL, 0.75, 0.0, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.0, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.0, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.3, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.3, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.5, 0.3, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.75, 0.3, "0.3/0.3"),
    ],
    3: [
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.8, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.5, 0.8, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.75, 0.8, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.3, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.5, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _NULL, 0.25, 0.8, "0.5/0.2"),
        (100, _PARTLY_SHARED, _NULL, 0.25, 0.8, "0.3/0.3"),
        (100, _PARTLY_SHARED, _NULL, 0.25, 0.995, "0.3/0.3"),
        (100, _PARTLY_SHARED, _NULL, 0.5, 0.8, "0.3/0.3"),
        (100, _PARTLY_SHARED, _NULL, 0.25, 0.3, "0.5/0.2"),
        (100, _PARTLY_SHARED, _NULL, 0.25, 0.5, "0.5/0.2"),
        (100, _PARTLY_SHARED, _NULL, 0.25, 0.8, "0.5/0.2"),
    ],
    4: [
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.302, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.5, 0.348, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.75, 0.261, "0.1/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.2, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.5, 0.292, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.75, 0.305, "0.3/0.3"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.25, 0.238, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.5, 0.192, "0.5/0.2"),
        (100, _WHOLLY_SHARED, _EFFECT, 0.75, 0.286, "0.5/0.2"),
    ],
    5: [
        (100, _PARTLY_SHARED, _EFFECT, 0.25, 0.285, "0.1/0.3"),
        (100, _PARTLY_SHARED, _EFFECT, 0.5, 0.25, "0.1/0.3"),
        (100, _PARTLY_SHARED, _EFFECT, 0.75, 0.231, "0.1/0.3"),
        (100, _PARTLY_SHARED, _EFFECT, 0.25, 0.295, "0.5/0.2"),
        (100, _PARTLY_SHARED, _EFFECT, 0.5, 0.262, "0.5/0.2"),
        (100, _PARTLY_SHARED, _EFFECT, 0.75, 0.185, "0.5/0.2"),
    ],
    6: [
        (25, _PARTLY_SHARED, _EFFECT, 0.25, 0.19, "0.1/0.3"),
        (300, _PARTLY_SHARED, _EFFECT, 0.25, 0.19, "0.1/0.3"),
        (25, _PARTLY_SHARED, _EFFECT, 0.75, 0.192, "0.1/0.3"),
        (300, _PARTLY_SHARED, _EFFECT, 0.75, 0.192, "0.1/0.3"),
        (25, _PARTLY_SHARED, _EFFECT, 0.5, 0.278, "0.3/0.3"),
        (300, _PARTLY_SHARED, _EFFECT, 0.5, 0.278, "0.3/0.3"),
        (25, _PARTLY_SHARED, _EFFECT, 0.75, 0.213, "0.3/0.3"),
        (300, _PARTLY_SHARED, _EFFECT, 0.75, 0.213, "0.3/0.3"),
        (25, _PARTLY_SHARED, _EFFECT, 0.25, 0.191, "0.5/0.2"),
        (300, _PARTLY_SHARED, _EFFECT, 0.25, 0.191, "0.5/0.2"),
        (25, _PARTLY_SHARED, _EFFECT, 0.5, 0.262, "0.5/0.2"),
        (300, _PARTLY_SHARED, _EFFECT, 0.5, 0.262, "0.5/0.2"),
    ],
}
_NAMES = ("K", "phi", "beta", "s2", "rho", "error")


def rows_of(table: int, **changes: object) -> tuple[Settings, ...]:
    """A table's scenarios, with any `changes`. The setting `shared` says whose the persistent error is."""
    base = {"table": table, "shared": PER_SUBJECT}
    return tuple(base | dict(zip(_NAMES, row, strict=True)) | changes for row in _ROWS[table])


TABLES = tuple(row for table in _ROWS for row in rows_of(table))

# Table 2 with the errors of Table 5, and Table 4 with one persistent error for all subjects.
_RELABELLED = rows_of(2, phi=_PARTLY_SHARED)
READINGS = _RELABELLED + rows_of(4, shared=COMMON)

# The other tables with one persistent error for all subjects, drawn in each replicate.
COMMON_ERROR = (
    *(row for table in (1, 3, 5, 6) for row in rows_of(table, shared=COMMON)),
    *rows_of(2, phi=_PARTLY_SHARED, shared=COMMON),
)

# The tables that print a mean of the subject variance which such an error would move, with it held.
HELD_ERROR = tuple(row for table in (4, 5, 6) for row in rows_of(table, shared=HELD))
# The held error's effect on the log mean, in its own standard deviations.
HELD_SIZES = (-3, -2, -1, 0, 1, 2, 3)


def held_name(method: str, size: int) -> str:
    """The name under which a method's fits are stored when the error is held at `size` SDs."""
    return f"{method}, error held at {size} SD"


_SWEPT = rows_of(6)[-3]
# With errors wholly shared, only the weights can bias the published method. A strong effect shows it.
# Rho is held at zero as in Table 2, since the paper's equations often have no root here otherwise.
STRONG = {**rows_of(4)[4], "table": 2, "K": 1000, "beta": "0.8/-0.4", "rho": 0.0}
EXTENSIONS = (
    tuple({**row, "K": 1000} for row in rows_of(6) if row["K"] == 300)
    + tuple(
        {**_SWEPT, "table": 0, "error": f"{variance}/0.2"} for variance in (0.0, 0.25, 0.5, 0.75)
    )
    + (STRONG,)
)

# Every design has its own spread between draws of the covariates.
DRAWS = TABLES + _RELABELLED
