"""The ledger's rows for the dropout paper."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from longee_studies.dropout.curves import AS_PRINTED, MATCHED, fitted, simulated
from longee_studies.pipeline.results import Results
from longee_studies.reporting.ledger import UNKNOWN_CAUSE, Claim, both_runs, number, statement

PAPERS_REPLICATES = 100

HEADINGS = {
    "threshold": "Threshold weight",
    "leavers": "Dropout cattle",
    "rows": "Total data left",
    "animals_A": "Animals in group A",
    "animals_B": "Animals in group B",
    "weighings": "Weighings",
    "days": "Days of follow-up",
    "dropout_mean": "Mean dropout rate, %",
    "dropout_min": "Lowest dropout rate in 100 sets, %",
    "dropout_max": "Highest dropout rate in 100 sets, %",
    "fifth_max": "Highest chance of dropout at the fifth weighing in 100 sets, %",
    "alpha0": "Mean of α0",
    "alpha1": "Mean of α1",
    "alpha0_se": "Standard error of α0",
    "alpha1_se": "Standard error of α1",
    "patients": "Patients",
    "not_completing": "Patients who did not complete the trial",
    "placebo": "Patients on placebo",
    "haloperidol": "Patients on haloperidol",
    "risperidone": "Patients on risperidone",
    "measurements": "Measurements on risperidone",
}
# Our reading of "substantial": a tenth on an autoregressive parameter, a quarter on a log variance.
_CURVES = {
    "lag": ("autoregressive parameters", 0.1),
    "log_variance": ("log innovation variances", 0.25),
}


def cattle(results: Results) -> Iterator[Claim]:
    is_synthetic = results.is_synthetic("cattle")
    removals = results.fit("cattle", "removals").set_index("rate")
    below = results.fit("cattle", "below").set_index("threshold")["animals"]
    for row in results.printed("Table 1").itertuples():
        ours, cause = removals.loc[int(row.setting), row.measure], UNKNOWN_CAUSE
        if row.measure == "threshold":
            cause = (
                f"{below[int(row.printed)]} animals fall below the printed threshold. The table's counts "
                "match removing the lightest ones instead."
            )
        setting = {"Dropout rate, %": row.setting}
        yield number(
            "Table 1", HEADINGS[row.measure], row.printed, ours, setting=setting, cause=cause
        ).on_synthetic(is_synthetic)
    facts = results.fit("cattle", "facts").iloc[0]
    for row in results.printed("Section 3").itertuples():
        yield number(
            row.exhibit, HEADINGS[row.measure], row.printed, facts[row.measure]
        ).on_synthetic(is_synthetic)
    for claim in _figure1(results):
        yield claim.on_synthetic(is_synthetic)


def _figure1(results: Results) -> Iterator[Claim]:
    test = partial(statement, "Figure 1")
    for curve, (name, limit) in _CURVES.items():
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


def design_value(results: Results, measure: str, stay: float) -> tuple[float, float]:
    """Our value of a number in section 5, and the error of its difference from the paper's."""
    scenario = {"n": 30, "stay": stay}
    term, _, kind = measure.partition("_")
    method = "dropout model" if term.startswith("alpha") else "design"
    if kind in ("min", "max"):
        rows = results.replicates("growth", **scenario)
        values = np.sort(rows.loc[rows["term"] == term, "estimate"])[:: 1 if kind == "max" else -1]
        # The distribution of the most extreme of the paper's 100 sets, from the ranks of ours.
        chances = np.diff(np.linspace(0, 1, len(values) + 1) ** PAPERS_REPLICATES)
        mean = chances @ values
        return mean, both_runs(
            np.sqrt(chances @ (values - mean) ** 2), PAPERS_REPLICATES, len(values)
        )
    cell, name = (
        results.cell("growth", method, term, **scenario),
        "empirical_se" if kind == "se" else "mean",
    )
    return getattr(cell, name), both_runs(
        getattr(cell, f"{name}_mcse"), cell.replicates, PAPERS_REPLICATES
    )


def simulation(results: Results) -> Iterator[Claim]:
    literal = results.cell("growth", "design", "dropout_if_leaving", n=30, stay=AS_PRINTED).mean
    for row in results.printed("Section 5").itertuples():
        other = design_value(results, row.measure, MATCHED)[0]
        cause = f"{UNKNOWN_CAUSE} With an intercept of {MATCHED} it is {other:.3g}."
        if row.measure.startswith(("dropout", "fifth")):
            cause = (
                f"The printed coefficients give this if they model staying, and {literal:.0f}% dropout if "
                f"they model leaving. With an intercept of {MATCHED} it is {other:.3g}."
            )
        ours, note = design_value(results, row.measure, AS_PRINTED), ""
        if row.measure.endswith("_se"):
            note = (
                "Ours is the spread over replicates. A few nearly separated "
                "sets dominate it, so the tolerance "
                "is too wide for this verdict to say much. If the paper "
                "means the error of its average of 100, "
                f"ours is {ours[0] / np.sqrt(PAPERS_REPLICATES):.3g}."
            )
        yield number(row.exhibit, HEADINGS[row.measure], row.printed, *ours, cause=cause, note=note)
    yield from _figure2(results)


def _figure2(results: Results) -> Iterator[Claim]:
    def bias(curve: str, method: str, *, in_sds: bool = False) -> float:
        rows = simulated(results, curve, n=30, stay=MATCHED, method=method)
        return (rows["bias"] / (rows["empirical_se"] if in_sds else 1)).abs().max()

    test = partial(statement, "Figure 2")
    likelihood = "With a right model the unweighted equations are consistent under this dropout."
    for curve, (name, limit) in _CURVES.items():
        plain, weighted = bias(curve, "unweighted"), bias(curve, "published")
        large = (
            simulated(results, curve, n=300, covariance="right", method="unweighted")["bias"]
            .abs()
            .max()
        )
        yield test(
            f"dropout biases the unweighted {name} substantially",
            plain >= limit and large >= limit / 2,
            f"At the printed dropout rate the largest bias is {plain:.3f} with 30 animals and "
            f"{large:.3f} with 300. The test asks for {limit}, half of which must remain with 300.",
            cause=likelihood,
        )
        yield test(
            f"the published weights reduce the bias of the {name}",
            weighted < plain,
            f"The largest bias is {weighted:.3f} with them and {plain:.3f} without.",
            cause=f"{likelihood} The weights have no bias to remove, and add their own.",
        )
    sizes = {curve: bias(curve, "unweighted", in_sds=True) for curve in ("mean", *_CURVES)}
    yield test(
        "the unweighted covariance curves are more biased than the mean",
        min(sizes["lag"], sizes["log_variance"]) > sizes["mean"],
        "In units of their spread the largest biases are {mean:.2f} (mean), {lag:.2f} (lags) and "
        "{log_variance:.2f} (variances).".format(**sizes),
    )
    plain, weighted = bias("mean", "unweighted"), bias("mean", "published")
    yield statement(
        "Section 7",
        "the published weights help to remove the bias of the mean",
        weighted < plain,
        f"The largest bias is {weighted:.2f} kg with them and {plain:.2f} kg without.",
        cause="Root weights on both sides of a non-diagonal matrix do not give an unbiased equation.",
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
    for claim in [*claims, *_figure3(results)]:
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
    early, rest = (
        -np.diff(np.interp([0, 2], mean.index, mean["published"]))[0],
        np.ptp(mean["published"].loc[2:]),
    )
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
    gap, limit = (
        (variance["published"] - variance["unweighted"]).abs().max(),
        _CURVES["log_variance"][1],
    )
    yield test(
        "the two log variance curves differ substantially",
        gap >= limit,
        f"They differ by up to {gap:.2f}; we take {limit} as substantial.",
    )
