"""The words that label rows of totals, means and the like, and the statistics that they name."""

import re
from collections.abc import Callable

import numpy as np

from longee.arrays import FloatArray

# The values that a statistic may have, by the usual definitions, for numbers with gaps as NaN.
Statistic = Callable[[FloatArray], list[float]]


def _sum(values: FloatArray) -> list[float]:
    return [np.nansum(values)]


def _mean(values: FloatArray) -> list[float]:
    return [float(np.nanmean(values))]


def _count(values: FloatArray) -> list[float]:
    return [np.isfinite(values).sum(), len(values)]


def _deviation(values: FloatArray) -> list[float]:
    return [float(np.nanstd(values, ddof=ddof)) for ddof in (1, 0)]


def _variance(values: FloatArray) -> list[float]:
    return [deviation**2 for deviation in _deviation(values)]


def _standard_error(values: FloatArray) -> list[float]:
    return [np.nanstd(values, ddof=1) / np.sqrt(np.isfinite(values).sum())]


def _variation(values: FloatArray) -> list[float]:
    ratio = _deviation(values)[0] / (_mean(values)[0] or np.nan)
    return [ratio, 100 * ratio]


def _quantiles(*shares: float) -> Statistic:
    """The quantiles as R and Excel, SPSS, and SAS define them."""
    return lambda values: [
        *np.nanquantile(values, shares),
        *np.nanquantile(values, shares, method="weibull"),
        *np.nanquantile(values, shares, method="averaged_inverted_cdf"),
    ]


def _interquartile_range(values: FloatArray) -> list[float]:
    return list(np.subtract(_quantiles(0.75)(values), _quantiles(0.25)(values)))


_WORDS: dict[str, list[Statistic]] = {
    r"(?:sub-?)?total(?:s|e|es|t)?|totaal|gesamt|insgesamt|итого|всего|合計|合计|总计": [
        _sum,
        _count,
    ],
    r"sum(?:s|me|a)?|somme": [_sum],
    r"overall|summary": [_sum, _mean, _count],
    r"means?|averages?|avg|mittelwert|moyenne|promedio|gemiddelde|среднее|平均値?": [_mean],
    r"medians?": [_quantiles(0.5)],
    r"(?:standard|std?\.?) ?dev(?:iation)?\.?": [_deviation],
    r"(?:standard|std?\.?) ?err(?:or)?\.?": [_standard_error],
    r"variance": [_variance],
    r"percentile|quartile": [_quantiles(0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)],
    r"minimum": [_quantiles(0)],
    r"maximum": [_quantiles(1)],
}
# These are also initials, names and codes, so they need more evidence.
_SHORT_WORDS: dict[str, list[Statistic]] = {
    r"s\.?d\.?m?\.?|std": [_deviation],
    r"s\.?e\.?m?\.?": [_standard_error],
    r"n(?: ?= ?\d+)?|count": [_count],
    r"min\.?": [_quantiles(0)],
    r"max\.?": [_quantiles(1)],
    r"q1": [_quantiles(0.25)],
    r"q3": [_quantiles(0.75)],
    r"range": [lambda values: [np.nanmax(values) - np.nanmin(values)]],
    r"iqr": [_interquartile_range],
    r"cv": [_variation],
    r"var": [_variance],
    r"all(?: [a-z]+)?": [_sum, _mean],
    r"(?:n )?missing": [lambda values: [np.isnan(values).sum()]],
    r"95% ?ci": [lambda values: [1.96 * _standard_error(values)[0]]],
    r"m[eé]dia": [_mean],
}
_DETAIL = r"\s*(?:\(.*\)|,? ?n ?= ?\d+)?\s*[:*]*\s*"

# Patterns of whole labels: "Site A mean" or "Mean"; "Mean" alone; "SD"; any of those.
SUMMARY = rf"(?i:\s*(?:.*\s)?(?:{'|'.join(_WORDS)})(?:[\s,:/±].*)?{_DETAIL})"
BARE_SUMMARY = rf"(?i:\s*(?:grand )?(?:{'|'.join(_WORDS)}){_DETAIL})"
SHORT_SUMMARY = rf"(?i:\s*(?:{'|'.join(_SHORT_WORDS)}){_DETAIL})"
ANY_SUMMARY = f"{SUMMARY}|{SHORT_SUMMARY}"

_LONGEST_LABEL = 500


def reads_as(pattern: str, label: str) -> bool:
    """Whether the whole label fits the pattern. A long text is no label, and would be slow to match."""
    return len(label) <= _LONGEST_LABEL and re.fullmatch(pattern, label) is not None


def statistics_named(label: str) -> list[Statistic]:
    """The statistics that a label names, or the commonest if it has no known word."""
    named = [
        statistic
        for word, statistics in (_WORDS | _SHORT_WORDS).items()
        if re.search(rf"(?<!\w)(?:{word})(?!\w)", label, re.IGNORECASE)
        for statistic in statistics
    ]
    return named if reads_as(ANY_SUMMARY, label) and named else [_sum, _mean, _deviation]
