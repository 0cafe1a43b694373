"""The ledger's rows for the dropout paper's two data sets."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from longee_studies.dropout.curves import CURVES, fitted
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import Cause, Claim, number, statement

HEADINGS = {
    "threshold": "Threshold weight",
    "leavers": "Dropout cattle",
    "rows": "Total data left",
    "animals_A": "Animals in group A",
    "animals_B": "Animals in group B",
    "weighings": "Weighings",
    "days": "Days of follow-up",
    "patients": "Patients",
    "not_completing": "Patients who did not complete the trial",
    "placebo": "Patients on placebo",
    "haloperidol": "Patients on haloperidol",
    "risperidone": "Patients on risperidone",
    "measurements": "Measurements on risperidone",
}


def cattle(results: Results) -> Iterator[Claim]:
    facts = results.fit("cattle", "facts").iloc[0]
    described = [
        number(
            row.exhibit, HEADINGS[row.measure], row.printed, facts[row.measure]
        ).describing_data()
        for row in results.printed("Section 3").itertuples()
    ]
    for claim in (*_table1(results), *described, *_figure1(results)):
        yield claim.on_synthetic(results.is_synthetic("cattle"))


def _table1(results: Results) -> Iterator[Claim]:
    """A row holds one result, the animals below its threshold. Its other two numbers restate that."""
    thresholds = results.fit("cattle", "removals").set_index("rate")["threshold"]
    below = results.fit("cattle", "below").set_index("threshold")
    for rate, rows in results.printed("Table 1").groupby("setting"):
        printed = rows.set_index("measure")["printed"]
        at_threshold = below.loc[int(printed["threshold"])]
        # Many thresholds give one count, so the printed one stands if it is among them.
        is_valid = at_threshold["animals"] == int(printed["leavers"])
        ours = {
            "threshold": float(printed["threshold"]) if is_valid else thresholds[int(rate)],
            "leavers": at_threshold["animals"],
            "rows": at_threshold["rows"],
        }
        cause = Cause(
            evidence=f"{ours['leavers']} animals fall below the printed threshold, and the "
            f"printed count needs about {ours['threshold']:g} kg."
        )
        setting = {"Dropout rate, %": rate}
        claims = {
            name: number("Table 1", HEADINGS[name], text, ours[name], setting=setting, cause=cause)
            for name, text in printed.items()
        }
        for name, claim in claims.items():
            yield claim if name == "leavers" else claim.restating(claims["leavers"])


def _figure1(results: Results) -> Iterator[Claim]:
    test = partial(statement, "Figure 1")
    for curve, (name, limit) in CURVES.items():
        wide = fitted(results, "cattle", curve, "rate")
        gap = wide.sub(wide[0], axis=0).abs().max().drop(0)
        evidence = (
            f"At 10% the curve moves by at most {gap[10]:.3f}; we take {limit} as substantial."
        )
        if curve == "lag":
            yield test(
                f"a small dropout rate biases the {name} only mildly", gap[10] < limit, evidence
            )
            trend = gap.rank().corr(gap.index.to_series())
            evidence = f"The rank correlation of the gap with the rate is {trend:.2f}; the test asks for 0.8."
            yield test(f"the bias of the {name} grows with the dropout rate", trend > 0.8, evidence)
        else:
            yield test(
                f"a small dropout rate may bias the {name} substantially",
                gap[10] >= limit,
                evidence,
            )
        yield test(
            f"at a large dropout rate the {name} lose the pattern of the complete data",
            gap.loc[70:].max() >= limit,
            f"From 70% the curve moves by up to {gap.loc[70:].max():.3f}; we take {limit} as substantial.",
        )


def panss(results: Results) -> Iterator[Claim]:
    remaining = results.fit("panss", "weeks").set_index("week")["remaining"]
    facts = results.fit("panss", "facts").iloc[0]
    claims = [
        number(
            row.exhibit,
            "Patients",
            row.printed,
            remaining.get(int(row.setting), 0),
            setting={"Week": row.setting},
        )
        for row in results.printed("Table 2").itertuples()
    ]
    claims += [
        number(row.exhibit, HEADINGS[row.measure], row.printed, facts[row.measure])
        for row in results.printed("Section 6").itertuples()
    ]
    for claim in [*(one.describing_data() for one in claims), *_figure3(results)]:
        yield claim.on_synthetic(results.is_synthetic("panss"))


def _figure3(results: Results) -> Iterator[Claim]:
    test = partial(statement, "Figure 3")
    mean, variance = (
        fitted(results, "panss", curve, "method") for curve in ("mean", "log_variance")
    )
    gap = mean["published"] - mean["unweighted"]
    yield test(
        "the weighted mean lies above the unweighted one",
        gap.min() > 0,
        f"The smallest gap is {gap.min():.1f}.",
    )
    early = -np.diff(np.interp([0, 2], mean.index, mean["published"]))[0]
    rest = np.ptp(mean["published"].loc[2:])
    yield test(
        "the weighted mean drops sharply in two weeks, and then hardly changes",
        early > 2 * rest,
        f"It drops by {early:.1f}, and then varies by {rest:.1f}; the test asks for under half.",
    )
    first, middle, last = -np.diff(np.interp([0, 2, 6, 8], variance.index, variance["published"]))
    evidence = f"It falls by {first:.2f}, {middle:.2f} and {last:.2f} over weeks 0 to 2, 2 to 6 and 6 to 8."
    yield test("the weighted log variance falls over time", first + middle + last > 0, evidence)
    yield test(
        "it falls sharply at both ends, and levels off between",
        min(first, last) > abs(middle),
        evidence,
    )
    gap = (variance["published"] - variance["unweighted"]).abs().max()
    limit = CURVES["log_variance"][1]
    yield test(
        "the two log variance curves differ substantially",
        gap >= limit,
        f"They differ by up to {gap:.2f}; we take {limit} as substantial.",
    )
