"""The scenarios, experiments and exhibits for categories and for sites."""

from longee_workflow.declare import Exhibit, Experiment, grid

SUBJECTS = 300

# Whether each fit is weighted, and its association.
ORDINAL_FITS = {
    "unweighted, independence": (False, "independence"),
    "weighted, independence": (True, "independence"),
    "weighted, exchangeable": (True, "exchangeable"),
}

RECOMMENDED = "nested, Kauermann-Carroll, Bell-McCaffrey"
# The working correlation, whether sites are the units, the standard error and the reference.
SITE_INTERVALS = {
    "sites ignored": ("independence", False, "robust", "normal"),
    "independence, robust, normal": ("independence", True, "robust", "normal"),
    "independence, Kauermann-Carroll, Bell-McCaffrey": (
        "independence",
        True,
        "kauermann-carroll",
        "bell-mccaffrey",
    ),
    "nested, robust, normal": ("nested", True, "robust", "normal"),
    "nested, Mancl-DeRouen, t": ("nested", True, "mancl-derouen", "t"),
    RECOMMENDED: ("nested", True, "kauermann-carroll", "bell-mccaffrey"),
}

EXPERIMENTS = (
    Experiment("ordinal", f"{__package__}.designs:ordinal", grid(rho=[0.6]), share=0.4),
    Experiment("sites", f"{__package__}.designs:unequal_sites", grid(between=[0.02, 0.1]), share=2),
)


def exhibits(first_table: int) -> tuple[Exhibit, Exhibit]:
    return (
        Exhibit(
            "ordinal_measures",
            f"Table {first_table}",
            f"An ordinal response under dropout, at {SUBJECTS} subjects, with each measure's Monte "
            "Carlo error (MCSE).",
            f"{__package__}.design_exhibits:ordinal_table",
        ),
        Exhibit(
            "sites_coverage",
            f"Table {first_table + 1}",
            "95% intervals for the arm in 12 sites of 4 to 65 subjects. An interval is named by its "
            "working correlation, standard error and reference distribution.",
            f"{__package__}.design_exhibits:sites_table",
        ),
    )
