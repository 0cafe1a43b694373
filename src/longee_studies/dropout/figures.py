"""The figures of the dropout report."""

import itertools

from matplotlib import colormaps
from matplotlib.figure import Figure

from longee.plots.style import BLACK, VERMILION, panels, zero_line
from longee_studies.dropout.curves import fitted_curve, simulated_curve, variant_curve
from longee_studies.dropout.settings import (
    ANY_TIME,
    FITTED_SLOPE,
    OBSERVED_ROWS,
    PRINTED_SLOPE,
    SOLVED_GAMMA,
    variant_name,
)
from longee_studies.dropout.simulation_claims import HEADINGS
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import plots
from longee_workflow.reporting.agreement import printed_against_ours
from longee_workflow.reporting.ledger import Claim
from longee_workflow.reporting.prose import role

_STYLES = {
    "unweighted": plots.UNCORRECTED,
    "published": plots.PUBLISHED,
    "innovation": plots.DEFAULT,
}
_TIME = "Time, in fortnights"
_AXES = {
    "lag": ("Lag, in fortnights", "Autoregressive parameter"),
    "log_variance": (_TIME, "Log innovation variance"),
}


def figure1(results: Results) -> Figure:
    figure, axes = panels(1, 2, size=(9, 3.8))
    for panel, (curve, (x_label, y_label)), letter in zip(axes, _AXES.items(), "ab", strict=True):
        for rate, values in fitted_curve(results, "cattle", curve, "rate").items():
            if rate:
                style = {"color": colormaps["viridis_r"](rate / 100 + 0.05), "linewidth": 1.1}
                label = f"{rate}% (failed)" if values.isna().all() else f"{rate}%"
            else:
                style = {"color": BLACK, "linewidth": 2.5, "linestyle": "--", "zorder": 3}
                label = "no dropout"
            panel.plot(values, label=label, **style)
        panel.set(title=f"({letter})", xlabel=x_label, ylabel=y_label)
    plots.legend_above(figure, axes[0], 5)
    return figure


def figure2(results: Results) -> Figure:
    fits = {
        "weighted, as printed": (variant_name("weighted"), plots.PUBLISHED),
        "the same with weights of one": (variant_name("unweighted"), plots.ALTERNATIVE),
        "the usual unweighted fit": (
            variant_name("unweighted", OBSERVED_ROWS, SOLVED_GAMMA),
            plots.UNCORRECTED,
        ),
    }
    designs = ((30, PRINTED_SLOPE), (30, FITTED_SLOPE), (300, FITTED_SLOPE))
    figure, axes = panels(3, 3, size=(9, 7.8), sharex="col", sharey="col")
    designs_and_curves = itertools.product(designs, (*_AXES, "mean"))
    for panel, ((n, slope), curve) in zip(axes, designs_and_curves, strict=True):
        for label, (method, style) in fits.items():
            points = variant_curve(results, curve, method, n, slope)
            measure = "bias" if curve == "mean" else "mean"
            panel.plot(points["x"], points[measure], label=label, markersize=3, **style)
        if curve == "mean":
            zero_line(panel)
        else:
            panel.plot(points["x"], points["truth"], label="truth", **plots.TRUTH)
        rate = results.cell("rates", "staying", "dropout_mean", slope=slope, leave=ANY_TIME).mean
        x_label, y_label = _AXES.get(curve, (_TIME, "Bias of the mean, kg"))
        panel.set(title=f"{n} animals, {rate:.0f}% dropout", ylabel=y_label)
        panel.set_xlabel(x_label if (n, slope) == designs[-1] else "")
    plots.legend_above(figure, axes[0])
    return figure


def _panss_curves(results: Results, dataset: str) -> Figure:
    figure, axes = panels(1, 2, size=(9, 3.6))
    labels = {"mean": "Mean PANSS score", "log_variance": "Log innovation variance"}
    for panel, (curve, label), letter in zip(axes, labels.items(), "ab", strict=True):
        for method, values in fitted_curve(results, dataset, curve, "method").items():
            name = f"{role(method)} (failed)" if values.isna().all() else role(method)
            panel.plot(values, label=name, **_STYLES[method] | {"marker": ""})
        lower, upper = (
            fitted_curve(results, dataset, curve, "method", end)["published"]
            for end in ("lower", "upper")
        )
        panel.fill_between(
            lower.index, lower, upper, color=VERMILION, alpha=0.12, label="published, 95% band"
        )
        panel.set(title=f"({letter})", xlabel="Week", ylabel=label)
    weeks = results.fit(dataset, "weeks")
    axes[0].plot(weeks["week"], weeks["mean"], "o", color=BLACK, label="observed mean")
    plots.legend_above(figure, axes[0])
    return figure


def figure3(results: Results) -> Figure:
    return _panss_curves(results, "panss")


def subset(results: Results) -> Figure:
    return _panss_curves(results, "panss_subset")


def mean_bias(results: Results) -> Figure:
    figure, axes = panels(2, 2, size=(9, 5), sharex=True, sharey="row")
    for panel, (measure, model) in zip(
        axes, itertools.product(("bias", "coverage"), ("right", "wrong")), strict=True
    ):
        plots.measure_lines(
            panel,
            simulated_curve(results, "mean", n=300, slope=FITTED_SLOPE, covariance=model),
            "x",
            measure,
            _STYLES,
        )
        if measure == "bias":
            panel.set(title=f"The covariance model is {model}")
        else:
            panel.set(xlabel=_TIME)
    axes[0].set_ylabel("Bias of the mean, kg")
    plots.label_measure(axes[2], "coverage")
    plots.legend_above(figure, axes[0])
    return figure


def intervals(results: Results) -> Figure:
    rows = results.replicates("growth", covariance="wrong")
    return plots.zip_plot(rows[rows["term"] == "mean[9.5]"], list(_STYLES), "Mean on day 133, kg")


def agreement(results: Results) -> Figure:
    scales = {
        "Dropout, %": "linear",
        "The fitted dropout model": "symlog",
        "Table 1: animals": "linear",
    }
    rates_title, model_title, animals_title = scales

    def panel_of(claim: Claim) -> str | None:
        if claim.verdict == "needs-real-data":
            return None
        if claim.exhibit == "Table 1":
            return animals_title
        return model_title if "α" in claim.measure else rates_title

    names = ("mean", "lowest", "highest", "fifth weighing", "α0", "α1", "SE of α0", "SE of α1")
    labels = dict(zip(HEADINGS.values(), names, strict=True))
    return printed_against_ours(results.claims, panel_of, scales, labels)
