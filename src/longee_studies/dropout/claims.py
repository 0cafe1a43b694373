"""The ledger's rows for the dropout paper's two data sets."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from longee_studies.dropout.curves import CURVES, fitted_curve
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
    descriptions = [
        number(
            row.exhibit, HEADINGS[row.measure], row.printed, facts[row.measure]
        ).describing_data()
        for row in results.printed("Section 3").itertuples()
    ]
    for claim in (*_table1(results), *descriptions, *_figure1(results)):
        yield claim.on_synthetic(results.is_synthetic("cattle"))


def _table1(results: Results) -> Iterator[Claim]:
    """The claims of Table 1.

    A row holds one result, the number of animals below its threshold. Its other two numbers restate
    that.
    """
    thresholds = results.fit("cattle", "removals").set_index("rate")["threshold"]
    below = results.fit("cattle", "below").set_index("threshold")
    for rate, rows in results.printed("Table 1").groupby("setting"):
        printed = rows.set_index("measure")["printed"]
        at_threshold = below.loc[int(printed["threshold"])]
        # Many thresholds give one count, so the printed one stands if it is among them.
        gives_printed_count = at_threshold["animals"] == int(printed["leavers"])
        our_values = {
            "threshold": float(printed["threshold"])
            if gives_printed_count
            else thresholds[int(rate)],
            "leavers": at_threshold["animals"],
            "rows": at_threshold["rows"],
        }
        cause = Cause(
            evidence=f"{our_values['leavers']} animals fall below the printed threshold, and the "
            f"printed count needs about {our_values['threshold']:g} kg."
        )
        setting = {"Dropout rate, %": rate}
        claims = {
            name: number(
                "Table 1", HEADINGS[name], text, our_values[name], setting=setting, cause=cause
            )
            for name, text in printed.items()
        }
        for name, claim in claims.items():
            yield claim if name == "leavers" else claim.restating(claims["leavers"])


def _figure1(results: Results) -> Iterator[Claim]:
    test = partial(statement, "Figure 1")
    for curve, (name, limit) in CURVES.items():
        wide = fitted_curve(results, "cattle", curve, "rate")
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
    count_claims = [
        number(
            row.exhibit,
            "Patients",
            row.printed,
            remaining.get(int(row.setting), 0),
            setting={"Week": row.setting},
        )
        for row in results.printed("Table 2").itertuples()
    ]
    count_claims += [
        number(row.exhibit, HEADINGS[row.measure], row.printed, facts[row.measure])
        for row in results.printed("Section 6").itertuples()
    ]
    for claim in [
        *(count_claim.describing_data() for count_claim in count_claims),
        *_figure3(results),
    ]:
        yield claim.on_synthetic(results.is_synthetic("panss"))


def _figure3(results: Results) -> Iterator[Claim]:
    test = partial(statement, "Figure 3")
    mean, variance = (
        fitted_curve(results, "panss", curve, "method") for curve in ("mean", "log_variance")
    )
    gap = mean["published"] - mean["unweighted"]
    yield test(
        "the weighted mean lies above the unweighted one",
        gap.min() > 0,
        f"The smallest gap is {gap.min():.1f}.",
    )
    early_drop = -np.diff(np.interp([0, 2], mean.index, mean["published"]))[0]
    later_range = np.ptp(mean["published"].loc[2:])
    yield test(
        "the weighted mean drops sharply in two weeks, and then hardly changes",
        early_drop > 2 * later_range,
        f"It drops by {early_drop:.1f}, and then varies by {later_range:.1f}; the test asks for under "
        "half.",
    )
    first_fall, middle_fall, last_fall = -np.diff(
        np.interp([0, 2, 6, 8], variance.index, variance["published"])
    )
    evidence = (
        f"It falls by {first_fall:.2f}, {middle_fall:.2f} and {last_fall:.2f} over weeks 0 to 2, 2 to 6 "
        "and 6 to 8."
    )
    yield test(
        "the weighted log variance falls over time",
        first_fall + middle_fall + last_fall > 0,
        evidence,
    )
    yield test(
        "it falls sharply at both ends, and levels off between",
        min(first_fall, last_fall) > abs(middle_fall),
        evidence,
    )
    gap = (variance["published"] - variance["unweighted"]).abs().max()
    limit = CURVES["log_variance"][1]
    yield test(
        "the two log variance curves differ substantially",
        gap >= limit,
        f"They differ by up to {gap:.2f}; we take {limit} as substantial.",
    )
