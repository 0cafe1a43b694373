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
_AIMS = {
    "silent": "misses unwarned",
    "needless": "warns needlessly",
    "advice": "advice falls short",
}


def judged(results: Results) -> pd.DataFrame:
    """A row for each design, from its second run if it had one."""
    stored = results.replicates("designs")
    rows = []
    for (scenario, number), own in stored.groupby(["scenario", "replicate"]):
        runs = own.pivot(index="term", columns="method", values="estimate")
        counts = runs["second" if runs.loc["trials", "second"] else "first"]
        design = draw_design(stream(results.manifest.seed, f"sweep/designs/{scenario}", number))
        kinds = counts[list(aims.KINDS)]
        missed = aims.missed_aims(counts)
        rows.append(
            {
                "number": number + 1,
                "analysis": design.analysis,
                "subjects": design.keys["subjects"],
                "visits": len(design.keys["times"]),
                "design": str(design),
                "trials": int(counts["trials"]),
                "usual warning": kinds.idxmax() if kinds.max() > 0.05 * counts["trials"] else "",
                **aims.shares(counts),
                **{name: aim in missed for aim, name in _AIMS.items()},
            }
        )
    table = pd.DataFrame(rows)
    table["covered after"] = table["covered after"].where(table["advised"] > aims.MOST_WARNED)
    return table.assign(is_miss=table[list(_AIMS.values())].any(axis=1))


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
            ", ".join(name for name in _AIMS.values() if row[name]) for _, row in rows.iterrows()
        ],
        "Details": rows["design"],
    }
    return ExhibitTable(pd.DataFrame(columns).reset_index(drop=True), {"Share": ".1%"})


def misses(results: Results) -> ExhibitTable:
    return _listing(judged(results).query("is_miss"))


def every_design(results: Results) -> ExhibitTable:
    return _listing(judged(results))


def by_analysis(results: Results) -> ExhibitTable:
    groups = judged(results).groupby("analysis")
    columns = {
        "Designs": groups.size(),
        "Coverage: median": groups["covered"].median(),
        "Coverage: lowest": groups["covered"].min(),
        "Most missed unwarned": groups["silent"].max(),
        **{f"Designs that miss an aim: {name}": groups[name].sum() for name in _AIMS.values()},
    }
    frame = pd.DataFrame(columns).rename_axis("Analysis").reset_index()
    return ExhibitTable(frame, {"Coverage": ".1%", "Most missed unwarned": ".1%"})


def overview(results: Results) -> Figure:
    rows = judged(results)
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
    right.fill_between([aims.SOUND, 1], aims.MOST_WARNED, 1, color=GREY, alpha=0.15, linewidth=0)
    right.set(xlabel="Coverage of 95% intervals", ylabel="Fits that warn")
    right.xaxis.set_major_locator(MultipleLocator(0.05))
    for axis in (left.yaxis, right.xaxis, right.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


def account(results: Results) -> str:
    rows = judged(results)
    among = {
        "silent": rows,
        "needless": rows[rows["covered"] >= aims.SOUND],
        "advice": rows[rows["advised"] > aims.MOST_WARNED],
    }
    lines = [
        f"- {aims.AIMS[aim]}: met in {(~own[_AIMS[aim]]).sum()} of {len(own)} designs."
        for aim, own in among.items()
    ]
    failed = (rows["failed"] * rows["trials"]).sum()
    again = (rows["trials"] > aims.FIRST).sum()
    return "\n".join(
        [
            f"Of {len(rows)} synthetic designs, {(~rows['is_miss']).sum()} meet all three aims.\n",
            *lines,
            f"\nThe most that miss with no warning in any design is {rows['silent'].max():.1%}, and the "
            f"median coverage is {rows['covered'].median():.1%}. Of the designs, {again} were run "
            f"again, and are judged on their {aims.SECOND} new trials. Of the {rows['trials'].sum()} "
            f"fits behind these figures, {failed:.0f} were refused or did not converge; they give no "
            "interval, and are counted apart.",
        ]
    )
