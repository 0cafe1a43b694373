"""Compiled equations of the autoregressive Poisson mixed model with covariate error.

`rows` is `CountData.rows`. Its order puts subjects with equally many visits side by side, so that the
innermost loops run across subjects, which the processor does several at a time. `errors` is (2, p): the
error variances, and their part that a subject's visits share. `theta` is the coefficients, the subject
variance and rho. `root` holds the square root of each row's mean at its measured covariates. `working`
holds the upper triangle of each inverse working covariance, placed by `entry_of`. Every equation is left
as a term for each row.
"""

import math
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.estimators.count_error.lane_algebra import (
    at,
    dot,
    entry_of,
    fill,
    from_earlier,
    from_others,
    invert_covariances,
    invert_in_place,
    predict,
)
from longee.numerics.compiled import compiled, inlined, inner

CONVERGED = 0
OUT_OF_STEPS = 1
DIVERGED = 2
# The values of `form`. BOUNDED is the published equations, with a limit on rho in their weights.
UNBIASED = 0
PUBLISHED = 1
BOUNDED = 2
# Added to either published form, for the reproduction: see `_variance_parts`.
SLIP = 4
LARGEST_RHO = 0.9999
# The rows of `work`, of which the first is `root`.
_WORK = 7


@inner
def _fill_roots(rows: Any, theta: FloatArray, root: FloatArray) -> None:
    offset = rows[2]
    lift = theta[-2] / 2
    predict(rows[0], theta, root)
    for r in range(len(root)):
        root[r] = math.exp((root[r] + offset[r] + lift) / 2)


@inner
def _fill_ties(gap: FloatArray, rho: float, tie: FloatArray) -> None:
    """How much of the visit before each row keeps."""
    fill(tie, rho)
    for r in range(len(gap)):
        if gap[r] > 1:
            tie[r] = math.pow(rho, gap[r])


@inner
def _kappas(errors: FloatArray, theta: FloatArray) -> tuple[float, float]:
    """The variance that the errors add to a linear predictor, and its covariance between visits."""
    own = shared = 0.0
    for k in range(errors.shape[1]):
        own += errors[0, k] * theta[k] ** 2
        shared += errors[1, k] * theta[k] ** 2
    return own, shared


@inner
def _corrections(own: float, shared: float) -> tuple[float, float, float]:
    """What undoes the errors in a mean, and in the root of the ratio and the product of two."""
    return math.exp(-own / 2), math.exp(-(own - shared) / 4), math.exp(-(own + shared) / 4)


@compiled
def fixed_working(rows: Any, rho: float, between: float, ridge: float, working: FloatArray) -> None:
    """The inverse of `rho^|r - j| + between + ridge I`, which follows nobody's own errors."""
    spare = np.empty((2, len(rows[1])))
    _fill_ties(rows[3], rho, spare[0])
    fill(spare[1], 1 + between + ridge)
    invert_covariances(rows[7], working, spare[0], rows[4], between, spare[1])
    for entry in range(len(working)):
        working[entry] *= -1


@inner
def _published_working(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    is_bounded: bool,
    working: FloatArray,
    work: FloatArray,
) -> None:
    """`q / sqrt(d)` of eq. 2.5, from the estimates in eq. 2.10, 2.12 and 2.15.

    With `is_bounded`, no visit keeps more of the one before than the ratio of their means, which is
    the model's own condition. Beyond it the covariance can be singular.
    """
    (own, shared) = _kappas(errors, theta)
    before = rows[5]
    groups = rows[7]
    root = work[0]
    tie = work[1]
    mean = work[2]
    variance = work[3]
    excess = math.expm1(theta[-2])
    shrink = math.exp(-own / 2)
    same = excess * math.exp(-own)
    other = excess * math.exp(-shared)
    for r in range(len(root)):
        mean[r] = a = root[r] ** 2 * shrink
        variance[r] = a * (1 + a * same)
    _fill_ties(rows[3], theta[-1], tie)
    if is_bounded:
        for r in range(len(root)):
            tie[r] = min(tie[r], mean[r] / mean[before[r]])
    invert_covariances(groups, working, tie, mean, other, variance)
    for group in groups:
        size = group[0]
        count = group[1]
        first = group[2]
        for r in range(size):
            for j in range(r, size):
                entry = entry_of(group, r, j)
                both = same if r == j else other
                for i in range(count):
                    a = mean[at(first + r * count + i)]
                    b = mean[at(first + j * count + i)]
                    d = 1 + excess * (a + b + a * b * both)
                    working[at(entry + i)] *= -math.sqrt(
                        a * b * (1 + a * same) * (1 + b * same) / d
                    )


@inner
def _mean_scores(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    is_published: bool,
    work: FloatArray,
    scores: FloatArray,
) -> None:
    """The coefficients' scores. Rows 1 and 2 of `work` are left with what `_information` needs.

    The paper's eq. 2.13 uses the shared error covariance even for a visit with itself.
    """
    x = rows[0]
    y = rows[1]
    groups = rows[7]
    (own, shared) = _kappas(errors, theta)
    root = work[0]
    expected = work[1]
    own_expected = work[2]
    seen = work[3]
    own_seen = work[4]
    half, minus, plus = _corrections(own, shared)
    same_minus, same_plus = (minus, plus) if is_published else (1.0, half)
    for r in range(len(y)):
        own_seen[r] = y[r] / root[r]
    from_others(groups, working, own_seen, seen)
    from_others(groups, working, root, expected)
    for group in groups:
        for r in range(group[0]):
            entry = entry_of(group, r, r)
            first = group[2] + r * group[1]
            for i in range(group[1]):
                own_seen[at(first + i)] = working[at(entry + i)]
    for r in range(len(y)):
        seen[r] *= root[r] * minus
        expected[r] *= root[r] * plus
    for r in range(len(y)):
        own_expected[r] = own_seen[r] * root[r] ** 2 * same_plus
        own_seen[r] *= y[r] * same_minus
    for k in range(len(x)):
        centre = errors[0, k] * theta[k] / 2
        common = errors[1, k] * theta[k] / 2
        tied = common if is_published else centre
        for r in range(len(y)):
            centred = x[k, r] - centre
            data = seen[r] * (centred + common) + own_seen[r] * (centred + tied)
            scores[k, r] = (
                data - expected[r] * (centred - common) - own_expected[r] * (centred - tied)
            )


@inner
def _information(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    is_published: bool,
    work: FloatArray,
    information: FloatArray,
) -> None:
    """After `_mean_scores`: an approximation to minus their Jacobian, for stepping."""
    x = rows[0]
    ones = rows[4]
    p = len(rows[0])
    diagonal = 1 if is_published else 0
    root = work[0]
    expected = work[1]
    own_expected = work[2]
    spare = work[3]
    toward = work[4]
    (own, shared) = _kappas(errors, theta)
    same = dot(own_expected, ones)
    other = dot(expected, ones)
    plus = _corrections(own, shared)[2]
    for m in range(p):
        apart = (errors[0, m] + errors[1, m]) * theta[m] / 2
        together = (errors[0, m] + errors[diagonal, m]) * theta[m] / 2
        for r in range(len(root)):
            spare[r] = root[r] * (x[m, r] - apart) * plus
        from_others(rows[7], working, spare, toward)
        for r in range(len(root)):
            toward[r] = toward[r] * root[r] + own_expected[r] * (x[m, r] - together)
        total = dot(toward, ones)
        for k in range(p):
            shift = (errors[0, k] + errors[diagonal, k]) * theta[k] / 2
            information[k * p + m] = dot(x[k], toward) - shift * total
        information[m * (p + 1)] -= same * errors[diagonal, m] + other * errors[1, m]


@inner
def _variance_parts(
    rows: Any, errors: FloatArray, theta: FloatArray, form: int, work: FloatArray
) -> None:
    """The subject variance's equation as `data - rho's part - its own part`, in rows 1 to 3 of `work`.

    This is eq. 3.7 in its corrected form for the published method. With `SLIP`, the squared means count
    twice and rho's part half, as in the derivatives under eq. 3.8. The paper's program seems to do that.
    """
    y = rows[1]
    ones = rows[4]
    groups = rows[7]
    (own, shared) = _kappas(errors, theta)
    root = work[0]
    data = work[1]
    serial = work[2]
    between = work[3]
    spare = work[4]
    (half, minus, plus) = _corrections(own, shared)
    growth = math.exp(theta[-2])
    _fill_ties(rows[3], theta[-1], between)
    if form != UNBIASED:
        slip = 2.0 if form & SLIP else 1.0
        of_means = half / slip
        of_squares = half**4 * slip
        for r in range(len(y)):
            spare[r] = root[r] ** 2
        from_earlier(groups, y, ones, data)
        from_earlier(groups, spare, between, serial)
        from_earlier(groups, spare, ones, between)
        for r in range(len(y)):
            data[r] = y[r] * (y[r] + 2 * data[r])
            serial[r] = of_means * (spare[r] + 2 * serial[r])
        for r in range(len(y)):
            between[r] = growth * spare[r] * (spare[r] * of_squares + 2 * between[r] * plus**4)
    else:
        for r in range(len(y)):
            spare[r] = y[r] / root[r]
        from_earlier(groups, spare, ones, data)
        from_earlier(groups, root, between, serial)
        from_earlier(groups, root, ones, between)
        for r in range(len(y)):
            data[r] = spare[r] * ((y[r] - 1) / root[r] * half + 2 * data[r] * plus)
        for r in range(len(y)):
            serial[r] *= 2 * minus / root[r]
            between[r] = growth * root[r] * (root[r] * half + 2 * between[r] * plus)


@inner
def _rho_parts(
    rows: Any, errors: FloatArray, theta: FloatArray, is_published: bool, work: FloatArray
) -> None:
    """Rho's equation as `work[1] - rho * work[2]`, from visits one step apart.

    The paper's eq. 3.10 has a ratio of sums, of which each row gets its linear share.
    """
    y = rows[1]
    gap = rows[3]
    ones = rows[4]
    before = rows[5]
    (own, shared) = _kappas(errors, theta)
    root = work[0]
    data = work[1]
    slope = work[2]
    products = work[3]
    squares = work[4]
    (half, minus, plus) = _corrections(own, shared)
    excess = math.expm1(theta[-2])
    skewed = math.exp(-(5 * own - 3 * shared) / 4)
    apart = math.exp(-shared)
    last_y = work[5]
    last_root = work[6]
    for r in range(len(y)):
        last_y[r] = y[before[r]]
        last_root[r] = root[before[r]]
    if not is_published:
        for r in range(len(y)):
            inverse = 1 / (last_root[r] * root[r])
            ratio = last_root[r] ** 2 * inverse
            back = root[r] ** 2 * inverse
            pairs = last_y[r] * (last_y[r] - 1) * back**2 + y[r] * (y[r] - 1) * ratio**2
            value = (last_y[r] * y[r] * plus - pairs * skewed / 2) * inverse
            data[r], slope[r] = (value, ratio * minus) if gap[r] == 1 else (0.0, 0.0)
        return
    for r in range(len(y)):
        b = root[r] ** 2 * half
        squares[r] = (y[r] ** 2 - 2 * y[r] * b + (b * half) ** 2) / (b + (b * half) ** 2 * excess)
    for r in range(len(y)):
        a = last_root[r] ** 2 * half
        b = root[r] ** 2 * half
        both = last_root[r] * root[r] * plus
        shrink = (gap[r] == 1) / (both * math.sqrt(1 + excess * (a + b + a * b * apart * excess)))
        products[r] = (last_y[r] * (y[r] - b) - y[r] * a + a * b * apart) * shrink
        data[r] = -(both**2) * excess * shrink
        slope[r] = a * (plus * minus / half) * shrink
    all_products = dot(products, ones)
    per_square = 1 / dot(squares, ones)
    for r in range(len(y)):
        share = all_products * (1 - squares[r] * per_square * len(y))
        data[r] += (products[r] * len(y) + share) * per_square


@inlined
def _add_scores(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    form: int,
    scores: FloatArray,
) -> None:
    """Add every equation to `scores`, (p + 2, subjects). The published method overwrites `working`."""
    p = len(theta) - 2
    is_published = form != UNBIASED
    subject = rows[6]
    work = np.empty((_WORK, len(subject)))
    terms = np.empty((p + 2, len(subject)))
    _start(rows, errors, theta, working, form, work, terms)
    _variance_parts(rows, errors, theta, form, work)
    for r in range(len(subject)):
        terms[p, r] = work[1, r] - work[2, r] - work[3, r]
    _rho_parts(rows, errors, theta, is_published, work)
    for r in range(len(subject)):
        terms[p + 1, r] = work[1, r] - theta[-1] * work[2, r]
    for k in range(p + 2):
        for r in range(len(subject)):
            scores[k, subject[r]] += terms[k, r]


@inlined
def _start(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    form: int,
    work: FloatArray,
    terms: FloatArray,
) -> None:
    _fill_roots(rows, theta, work[0])
    if form != UNBIASED:
        _published_working(rows, errors, theta, form & BOUNDED > 0, working, work)
    _mean_scores(rows, errors, theta, working, form != UNBIASED, work, terms)


@inlined
def _cycle(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    form: int,
    free: int,
    space: Any,
) -> bool:
    """Update the coefficients, then the variance if `free` > 0, then rho if it is 2. False if it fails."""
    (work, terms, information, change) = space
    ones = rows[4]
    p = len(theta) - 2
    root = work[0]
    is_published = form != UNBIASED
    _start(rows, errors, theta, working, form, work, terms)
    _information(rows, errors, theta, working, is_published, work, information)
    if not (invert_in_place(information, 0, p) > 0 or is_published):
        return False
    fill(change, 0.0)
    for m in range(p):
        score = dot(terms[m], ones)
        for k in range(p):
            change[k] += information[k * p + m] * score
    predict(rows[0], change, root)
    reach = 1.0
    if dot(root, root) > 1:
        for r in range(len(root)):
            reach = max(reach, abs(root[r]))
    for k in range(p):
        theta[k] += change[k] / reach
    # A variance from means that are still far off would only mislead the next step.
    if free == 0 or reach > 1:
        return True
    _fill_roots(rows, theta, root)
    _variance_parts(rows, errors, theta, form, work)
    data = dot(work[1], ones)
    serial = dot(work[2], ones)
    between = dot(work[3], ones)
    # With the coefficients held, `between` grows as the square of exp(variance) relative to `data`.
    gain = max(math.log(max(data - serial, 1e-3 * between) / between) / 2, -theta[p])
    theta[p] += gain
    if free == 2:
        growth = math.exp(gain / 4)
        for r in range(len(root)):
            root[r] *= growth
        _rho_parts(rows, errors, theta, is_published, work)
        theta[p + 1] = min(max(dot(work[1], ones) / dot(work[2], ones), 0.0), LARGEST_RHO)
    return True


@compiled
def solve(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    form: int,
    free: int,
    units: FloatArray,
    most: int,
    tol: float,
    scores: FloatArray,
) -> tuple[int, int]:
    """Cycle `theta` in place to its fixed point, and return the status and the cycles taken.

    The variance and rho pull against each other, so near the end each cycle is extrapolated from the one
    before (Anderson's method). `units` puts the parameters on a common scale.

    With `most` 0 it only adds up the `scores`. A kernel for that would compile every equation again.
    """
    if most == 0:
        _add_scores(rows, errors, theta, working, form, scores)
    size = len(theta)
    (p, n) = rows[0].shape
    work = np.empty((_WORK, n)), np.empty((p, n)), np.empty(p * p), np.empty(p)
    before = np.empty(size)
    last_result = np.empty(size)
    last_move = np.empty(size)
    last_length = np.inf
    for k in range(size):
        last_result[k] = last_move[k] = 0.0
    for cycle in range(most):
        for k in range(size):
            before[k] = theta[k]
        if not _cycle(rows, errors, theta, working, form, free, work):
            return DIVERGED, cycle
        length = along = spread = 0.0
        for k in range(size):
            move = (theta[k] - before[k]) * units[k]
            length += move**2
            along += move * (move - last_move[k])
            spread += (move - last_move[k]) ** 2
            last_move[k] = move
        if not math.isfinite(length):
            return DIVERGED, cycle
        if length <= tol**2:
            return CONVERGED, cycle + 1
        mix = min(max(along / spread, -9.0), 0.9) if last_length < 0.01 and spread > 0 else 0.0
        for k in range(size):
            last_result[k], theta[k] = theta[k], theta[k] - mix * (theta[k] - last_result[k])
        theta[-2], theta[-1] = max(theta[-2], 0.0), min(max(theta[-1], 0.0), LARGEST_RHO)
        last_length = length
    return OUT_OF_STEPS, most
