"""Numbers as a report shows them."""

import math
from collections.abc import Iterable

_MOST_DECIMALS = 12


def decimals(error: float | None) -> int:
    """The number of decimals that shows two digits of this standard error."""
    if error is None or not 0 < error < math.inf:
        return 2
    return min(max(1 - math.floor(math.log10(float(f"{error:.2g}"))), 0), _MOST_DECIMALS)


def clear_of(null: float, limits: Iterable[float], digits: int) -> int:
    """These decimals, or up to two more if an interval's limit would otherwise look like the null value."""
    limits = [limit for limit in limits if limit != null]
    choices = range(digits, digits + 3)
    return next(
        (n for n in choices if all(round(limit, n) != null for limit in limits)), choices[-1]
    )


def fixed(value: float | None, digits: int) -> str:
    """A number with these decimals, or a dash if there is none. One that rounds to zero keeps its sign."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.3g}" if abs(value) >= 1e12 else f"{value + 0.0:.{digits}f}"


def p_text(p: float) -> str:
    """A p-value as text. A small one has four decimals, since three would show 0.0496 as 0.050."""
    if math.isnan(p):
        return "-"
    return "<0.0001" if p < 1e-4 else f"{p:.4f}" if p < 0.1 else f"{p:.2f}"
