"""The exhibits that every paper's report has. Studies import this, so it imports nothing heavy."""

from longee_workflow.declare import Exhibit


def agreement(package: str | None, *data: str) -> Exhibit:
    """The figure of printed numbers against ours. The study's `figures:agreement` chooses the panels."""
    return Exhibit(
        "printed_against_ours",
        "Figure A1",
        "The printed numbers against ours, by verdict. A point on the line agrees exactly. Repeats and "
        "descriptions of the data are left out.",
        f"{package}.figures:agreement",
        data,
        alt="Scatter plots of our value against the printed one, with the line of equality and a "
        "colour and symbol for each verdict.",
        also_simulated=True,
    )


def readings(*data: str) -> tuple[Exhibit, Exhibit]:
    """The two tables that show what the readings do to a paper's numbers."""
    return (
        Exhibit(
            "reading_counts",
            "Table A1",
            "How many distinct numbers of each table match under a reading, as the paper is written, both "
            "ways or neither. Where its role is “cause”, it changes no verdict.",
            "longee_workflow.reporting.tables:reading_counts",
            data,
            also_simulated=True,
        ),
        Exhibit(
            "reading_rows",
            "Table A2",
            "The numbers that match only as the paper is written, or only under a reading.",
            "longee_workflow.reporting.tables:reading_rows",
            data,
            also_simulated=True,
        ),
    )
