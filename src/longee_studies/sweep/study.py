"""The sweep: its one experiment and its exhibits."""

from longee_studies.sweep.aims import DESIGNS, MOST_FAILED
from longee_workflow.declare import PAPER_REPLICATES, Exhibit, Experiment, Study, grid

_HERE = __package__

STUDY = Study(
    name="sweep",
    module=__name__,
    title="Do intervals cover, or warn?",
    optional=True,
    experiments=(
        Experiment(
            "designs",
            f"{_HERE}.runs:setup",
            grid(drawn=("at random",)),
            share=DESIGNS / PAPER_REPLICATES,
        ),
    ),
    exhibits=(
        Exhibit(
            "overview",
            "Figure 1",
            "Each point is a design. Orange ones miss an aim; the shaded regions show the first two.",
            f"{_HERE}.exhibits:overview",
            alt="Two scatter plots: the share of intervals that miss with no warning against the number of "
            "subjects, and the share of fits that warn against coverage.",
        ),
        Exhibit(
            "analyses",
            "Table 1",
            "The designs of each analysis, and how many miss each aim.",
            f"{_HERE}.exhibits:by_analysis",
        ),
        Exhibit("misses", "Table 2", "The designs that miss an aim.", f"{_HERE}.exhibits:misses"),
        Exhibit(
            "failures",
            "Table 3",
            f"The designs in which over {MOST_FAILED:.0%} of fits give no interval, and the usual cause.",
            f"{_HERE}.exhibits:failures",
        ),
        Exhibit("designs", "Table 4", "Every design.", f"{_HERE}.exhibits:every_design"),
    ),
)
