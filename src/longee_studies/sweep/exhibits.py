"""The sweep's tables, figure and summary."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, PercentFormatter

from longee.plots.style import BLUE, GREY, VERMILION, panels
from longee_studies.sweep import aims
from longee_studies.sweep.designs import draw_design
from longee_workflow.pipeline.results import Results
from longee_workflow.pipeline.streams import stream
from longee_workflow.reporting.tables import ExhibitTable

_SHARES = {
    "Cover": "covered",
    "Miss unwarned": "silent",
    "Warn": "warned",
    "Cover after advice": "covered after",
    "Fail": "failed",
}
_MISS_LABELS = {
    "silent": "misses unwarned",
    "needless": "warns needlessly",
    "advice": "advice falls short",
}


def judged_designs(results: Results) -> pd.DataFrame:
    """A row for each design, with its shares and the aims that it misses, from its last run."""
    stored = results.replicates("designs")
    rows = []
    for (scenario, number), design_rows in stored.groupby(["scenario", "replicate"]):
        runs = design_rows.pivot(index="term", columns="method", values="estimate")
        counts = runs["second" if runs.loc["trials", "second"] else "first"]
        design = draw_design(stream(results.manifest.seed, f"sweep/designs/{scenario}", number))
        kinds = counts[list(aims.WARNING_KINDS)]
        causes = counts[list(aims.FAILURE_CAUSES)]
        missed = aims.missed_aims(counts)
        rows.append(
            {
                "number": number + 1,
                "analysis": design.analysis,
                "subjects": design.trial_keys["subjects"],
                "visits": len(design.trial_keys["times"]),
                "design": str(design),
                "trials": int(counts["trials"]),
                "usual warning": kinds.idxmax() if kinds.max() > 0.05 * counts["trials"] else "",
                "usual failure": causes.idxmax() if causes.any() else "",
                **aims.shares(counts),
                **{name: aim in missed for aim, name in _MISS_LABELS.items()},
            }
        )
    table = pd.DataFrame(rows)
    table["covered after"] = table["covered after"].where(table["advised"] > aims.MOST_WARNED)
    return table.assign(is_miss=table[list(_MISS_LABELS.values())].any(axis=1))


def _listing(rows: pd.DataFrame) -> ExhibitTable:
    columns = {
        "Design": rows["number"],
        "Analysis": rows["analysis"],
        "Subjects": rows["subjects"],
        "Visits": rows["visits"],
        **{f"Share: {label}": rows[name] for label, name in _SHARES.items()},
        "Trials": rows["trials"],
        "Usual warning": rows["usual warning"],
        "Aim missed": [
            ", ".join(name for name in _MISS_LABELS.values() if row[name])
            for _, row in rows.iterrows()
        ],
        "Details": rows["design"],
    }
    return ExhibitTable(pd.DataFrame(columns).reset_index(drop=True), {"Share": ".1%"})


def misses(results: Results) -> ExhibitTable:
    return _listing(judged_designs(results).query("is_miss"))


def failing_designs(results: Results) -> pd.DataFrame:
    """The rows of `judged_designs` in which many fits fail, from the worst."""
    rows = judged_designs(results)
    return rows[rows["failed"] > aims.MOST_FAILED].sort_values("failed", ascending=False)


def failures(results: Results) -> ExhibitTable:
    rows = failing_designs(results)
    columns = {
        "Design": rows["number"],
        "Analysis": rows["analysis"],
        "Subjects": rows["subjects"],
        "Visits": rows["visits"],
        "Fail": rows["failed"],
        "Usual cause": rows["usual failure"],
        "Details": rows["design"],
    }
    return ExhibitTable(pd.DataFrame(columns).reset_index(drop=True), {"Fail": ".1%"})


def every_design(results: Results) -> ExhibitTable:
    return _listing(judged_designs(results))


def by_analysis(results: Results) -> ExhibitTable:
    groups = judged_designs(results).groupby("analysis")
    columns = {
        "Designs": groups.size(),
        "Coverage: median": groups["covered"].median(),
        "Coverage: lowest": groups["covered"].min(),
        "Most missed unwarned": groups["silent"].max(),
        **{
            f"Designs that miss an aim: {name}": groups[name].sum()
            for name in _MISS_LABELS.values()
        },
    }
    frame = pd.DataFrame(columns).rename_axis("Analysis").reset_index()
    return ExhibitTable(frame, {"Coverage": ".1%", "Most missed unwarned": ".1%"})


def overview(results: Results) -> Figure:
    rows = judged_designs(results)
    figure, (left, right) = panels(1, 2, size=(9, 3.8))
    colours = rows["is_miss"].map({True: VERMILION, False: BLUE})
    left.scatter(rows["subjects"], rows["silent"], c=colours, s=14)
    top = max(0.12, 1.1 * rows["silent"].max())
    left.axhspan(aims.MOST_SILENT, top, color=GREY, alpha=0.15, linewidth=0)
    left.set(xscale="log", xlabel="Subjects", ylabel="Intervals that miss with no warning")
    left.set_ylim(-0.003, top)
    left.set_xticks([30, 100, 300, 1000], ["30", "100", "300", "1000"])
    left.minorticks_off()
    right.scatter(rows["covered"], rows["warned"], c=colours, s=14)
    right.fill_between(
        [aims.SOUND_COVERAGE, 1], aims.MOST_WARNED, 1, color=GREY, alpha=0.15, linewidth=0
    )
    right.set(xlabel="Coverage of 95% intervals", ylabel="Fits that warn")
    right.xaxis.set_major_locator(MultipleLocator(0.05))
    for axis in (left.yaxis, right.xaxis, right.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


def summary_text(results: Results) -> str:
    """The sweep's results in prose: how many designs meet each aim."""
    rows = judged_designs(results)
    designs_by_aim = {
        "silent": rows,
        "needless": rows[rows["covered"] >= aims.SOUND_COVERAGE],
        "advice": rows[rows["advised"] > aims.MOST_WARNED],
    }
    lines = [
        f"- {aims.AIMS[aim]}: met in {(~designs[_MISS_LABELS[aim]]).sum()} of {len(designs)} designs."
        for aim, designs in designs_by_aim.items()
    ]
    failed = (rows["failed"] * rows["trials"]).sum()
    n_rerun = (rows["trials"] > aims.FIRST_TRIALS).sum()
    return "\n".join(
        [
            f"Of {len(rows)} synthetic designs, {(~rows['is_miss']).sum()} meet all three aims.\n",
            *lines,
            f"\nThe most that miss with no warning in any design is {rows['silent'].max():.1%}, and the "
            f"median coverage is {rows['covered'].median():.1%}. Of the designs, {n_rerun} were run "
            f"again, and are judged on their {aims.SECOND_TRIALS} new trials. Of the {rows['trials'].sum()} "
            f"fits behind these figures, {failed:.0f} were refused or did not converge; they give no "
            f"interval, and are counted apart. Over {aims.MOST_FAILED:.0%} of fits fail in "
            f"{(rows['failed'] > aims.MOST_FAILED).sum()} of the designs.",
        ]
    )
