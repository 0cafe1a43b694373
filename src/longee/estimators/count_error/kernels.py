"""Compiled equations of the autoregressive Poisson mixed model with covariate error.

`rows` is `CountData.rows`, which holds by position: 0 the design, 1 the counts, 2 the offset, 3 the
gap since the previous visit, 4 ones, 5 the place of the previous visit, 6 the subject, and 7 the
groups. Its order puts subjects with equally many visits side by side, so that the innermost loops
run across subjects, which the processor does several at a time.

`errors` is (2, p): the error variances, and their part that a subject's visits share. `kappa` is
the variance that the errors add to a linear predictor, and `kappa_shared` its covariance between
visits. `theta` is the coefficients, the subject variance and rho. `root` holds the square root of
each row's mean at its measured covariates. `working` holds the upper triangle of each inverse
working covariance, placed by `entry_of`. Every equation is left as a term for each row.
"""

import math

import numpy as np

from longee.arrays import FloatArray
from longee.estimators.count_error.lane_algebra import (
    dot,
    entry_of,
    fill,
    invert_covariances,
    invert_in_place,
    off_diagonal_product,
    predict,
    sum_earlier,
    unsigned,
)
from longee.numerics.compiled import compiled, inlined, inner

KernelRows = tuple[FloatArray, ...]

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
_WORK_ROWS = 7


@inner
def _fill_roots(rows: KernelRows, theta: FloatArray, root: FloatArray) -> None:
    """Fill `root` with the square root of each row's mean at its measured covariates."""
    offset = rows[2]
    lift = theta[-2] / 2
    predict(rows[0], theta, root)
    for r in range(len(root)):
        root[r] = math.exp((root[r] + offset[r] + lift) / 2)


@inner
def _fill_ties(gap: FloatArray, rho: float, tie: FloatArray) -> None:
    """Fill `tie` with `rho^gap`, the share of the previous visit's count that each row keeps."""
    fill(tie, rho)
    for r in range(len(gap)):
        if gap[r] > 1:
            tie[r] = math.pow(rho, gap[r])


@inner
def _kappas(errors: FloatArray, theta: FloatArray) -> tuple[float, float]:
    """The variance that the errors add to a linear predictor, and its covariance between visits."""
    kappa = 0.0
    kappa_shared = 0.0
    for k in range(errors.shape[1]):
        kappa += errors[0, k] * theta[k] ** 2
        kappa_shared += errors[1, k] * theta[k] ** 2
    return kappa, kappa_shared


@inner
def _correction_factors(kappa: float, kappa_shared: float) -> tuple[float, float, float]:
    """The factors that undo the errors in a mean, and in the roots of two means' ratio and product."""
    return (
        math.exp(-kappa / 2),
        math.exp(-(kappa - kappa_shared) / 4),
        math.exp(-(kappa + kappa_shared) / 4),
    )


@compiled
def fixed_working(
    rows: KernelRows, rho: float, between: float, ridge: float, working: FloatArray
) -> None:
    """Fill `working` with the inverse of `rho^|r - j| + between + ridge I`.

    These weights do not depend on any subject's errors.
    """
    spare = np.empty((2, len(rows[1])))
    _fill_ties(rows[3], rho, spare[0])
    fill(spare[1], 1 + between + ridge)
    invert_covariances(rows[7], working, spare[0], rows[4], between, spare[1])
    for entry in range(len(working)):
        working[entry] *= -1


@inner
def _published_working(
    rows: KernelRows,
    errors: FloatArray,
    theta: FloatArray,
    is_bounded: bool,
    working: FloatArray,
    work: FloatArray,
) -> None:
    """Fill `working` with `q / sqrt(d)` of eq. 2.5, from the estimates in eq. 2.10, 2.12 and 2.15.

    With `is_bounded`, no visit keeps more of the one before than the ratio of their means, which is
    the model's own condition. Beyond it the covariance can be singular.
    """
    kappa, kappa_shared = _kappas(errors, theta)
    before = rows[5]
    groups = rows[7]
    root = work[0]
    tie = work[1]
    mean = work[2]
    variance = work[3]
    excess = math.expm1(theta[-2])
    shrink = math.exp(-kappa / 2)
    same_visit = excess * math.exp(-kappa)
    other_visit = excess * math.exp(-kappa_shared)
    for r in range(len(root)):
        a = root[r] ** 2 * shrink
        mean[r] = a
        variance[r] = a * (1 + a * same_visit)
    _fill_ties(rows[3], theta[-1], tie)
    if is_bounded:
        for r in range(len(root)):
            tie[r] = min(tie[r], mean[r] / mean[before[r]])
    invert_covariances(groups, working, tie, mean, other_visit, variance)
    for group in groups:
        size = group[0]
        count = group[1]
        first = group[2]
        for r in range(size):
            for j in range(r, size):
                entry = entry_of(group, r, j)
                pair_excess = same_visit if r == j else other_visit
                for i in range(count):
                    a = mean[unsigned(first + r * count + i)]
                    b = mean[unsigned(first + j * count + i)]
                    d = 1 + excess * (a + b + a * b * pair_excess)
                    working[unsigned(entry + i)] *= -math.sqrt(
                        a * b * (1 + a * same_visit) * (1 + b * same_visit) / d
                    )


@inner
def _mean_scores(
    rows: KernelRows,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    is_published: bool,
    work: FloatArray,
    scores: FloatArray,
) -> None:
    """Fill `scores` with each row's term in the coefficients' equations.

    Rows 1 and 2 of `work` are left with what `_information` needs. The paper's eq. 2.13 uses the
    shared error covariance even for a visit with itself.
    """
    x = rows[0]
    y = rows[1]
    groups = rows[7]
    kappa, kappa_shared = _kappas(errors, theta)
    root = work[0]
    expected = work[1]
    diagonal_expected = work[2]
    seen = work[3]
    diagonal_seen = work[4]
    half, minus, plus = _correction_factors(kappa, kappa_shared)
    same_minus = minus if is_published else 1.0
    same_plus = plus if is_published else half
    for r in range(len(y)):
        diagonal_seen[r] = y[r] / root[r]
    off_diagonal_product(groups, working, diagonal_seen, seen)
    off_diagonal_product(groups, working, root, expected)
    for group in groups:
        for r in range(group[0]):
            entry = entry_of(group, r, r)
            first = group[2] + r * group[1]
            for i in range(group[1]):
                diagonal_seen[unsigned(first + i)] = working[unsigned(entry + i)]
    for r in range(len(y)):
        seen[r] *= root[r] * minus
        expected[r] *= root[r] * plus
    for r in range(len(y)):
        diagonal_expected[r] = diagonal_seen[r] * root[r] ** 2 * same_plus
        diagonal_seen[r] *= y[r] * same_minus
    for k in range(len(x)):
        centre = errors[0, k] * theta[k] / 2
        common = errors[1, k] * theta[k] / 2
        tied = common if is_published else centre
        for r in range(len(y)):
            centred = x[k, r] - centre
            observed = seen[r] * (centred + common) + diagonal_seen[r] * (centred + tied)
            scores[k, r] = (
                observed
                - expected[r] * (centred - common)
                - diagonal_expected[r] * (centred - tied)
            )


@inner
def _information(
    rows: KernelRows,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    is_published: bool,
    work: FloatArray,
    information: FloatArray,
) -> None:
    """Fill `information` with about minus the Jacobian of the coefficients' scores, for stepping.

    `_mean_scores` must have been called first, on the same `work`.
    """
    x = rows[0]
    ones = rows[4]
    p = len(rows[0])
    diagonal = 1 if is_published else 0
    root = work[0]
    expected = work[1]
    diagonal_expected = work[2]
    spare = work[3]
    toward = work[4]
    kappa, kappa_shared = _kappas(errors, theta)
    diagonal_total = dot(diagonal_expected, ones)
    off_diagonal_total = dot(expected, ones)
    plus = _correction_factors(kappa, kappa_shared)[2]
    for m in range(p):
        apart = (errors[0, m] + errors[1, m]) * theta[m] / 2
        together = (errors[0, m] + errors[diagonal, m]) * theta[m] / 2
        for r in range(len(root)):
            spare[r] = root[r] * (x[m, r] - apart) * plus
        off_diagonal_product(rows[7], working, spare, toward)
        for r in range(len(root)):
            toward[r] = toward[r] * root[r] + diagonal_expected[r] * (x[m, r] - together)
        total = dot(toward, ones)
        for k in range(p):
            shift = (errors[0, k] + errors[diagonal, k]) * theta[k] / 2
            information[k * p + m] = dot(x[k], toward) - shift * total
        information[m * (p + 1)] -= (
            diagonal_total * errors[diagonal, m] + off_diagonal_total * errors[1, m]
        )


@inner
def _variance_parts(
    rows: KernelRows, errors: FloatArray, theta: FloatArray, form: int, work: FloatArray
) -> None:
    """Fill rows 1 to 3 of `work` with the subject variance's equation, `observed - serial - between`.

    `serial` is due to rho, and `between` to the subject variance. For the published method this is
    eq. 3.7 in its corrected form. With `SLIP`, the squared means count twice and `serial` half, as
    in the derivatives under eq. 3.8. The paper's program seems to do that.
    """
    y = rows[1]
    ones = rows[4]
    groups = rows[7]
    kappa, kappa_shared = _kappas(errors, theta)
    root = work[0]
    observed = work[1]
    serial = work[2]
    between = work[3]
    spare = work[4]
    half, minus, plus = _correction_factors(kappa, kappa_shared)
    growth = math.exp(theta[-2])
    _fill_ties(rows[3], theta[-1], between)
    if form != UNBIASED:
        slip = 2.0 if form & SLIP else 1.0
        of_means = half / slip
        of_squares = half**4 * slip
        for r in range(len(y)):
            spare[r] = root[r] ** 2
        sum_earlier(groups, y, ones, observed)
        sum_earlier(groups, spare, between, serial)
        sum_earlier(groups, spare, ones, between)
        for r in range(len(y)):
            observed[r] = y[r] * (y[r] + 2 * observed[r])
            serial[r] = of_means * (spare[r] + 2 * serial[r])
        for r in range(len(y)):
            between[r] = growth * spare[r] * (spare[r] * of_squares + 2 * between[r] * plus**4)
    else:
        for r in range(len(y)):
            spare[r] = y[r] / root[r]
        sum_earlier(groups, spare, ones, observed)
        sum_earlier(groups, root, between, serial)
        sum_earlier(groups, root, ones, between)
        for r in range(len(y)):
            observed[r] = spare[r] * ((y[r] - 1) / root[r] * half + 2 * observed[r] * plus)
        for r in range(len(y)):
            serial[r] *= 2 * minus / root[r]
            between[r] = growth * root[r] * (root[r] * half + 2 * between[r] * plus)


@inner
def _rho_parts(
    rows: KernelRows, errors: FloatArray, theta: FloatArray, is_published: bool, work: FloatArray
) -> None:
    """Fill `work` so that rho's equation, from visits one step apart, is `work[1] - rho * work[2]`.

    The paper's eq. 3.10 has a ratio of sums, of which each row gets its linear share.
    """
    y = rows[1]
    gap = rows[3]
    ones = rows[4]
    before = rows[5]
    kappa, kappa_shared = _kappas(errors, theta)
    root = work[0]
    observed = work[1]
    slope = work[2]
    products = work[3]
    squares = work[4]
    half, minus, plus = _correction_factors(kappa, kappa_shared)
    excess = math.expm1(theta[-2])
    skewed = math.exp(-(5 * kappa - 3 * kappa_shared) / 4)
    apart = math.exp(-kappa_shared)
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
            observed[r] = value if gap[r] == 1 else 0.0
            slope[r] = ratio * minus if gap[r] == 1 else 0.0
        return
    for r in range(len(y)):
        b = root[r] ** 2 * half
        squares[r] = (y[r] ** 2 - 2 * y[r] * b + (b * half) ** 2) / (b + (b * half) ** 2 * excess)
    for r in range(len(y)):
        a = last_root[r] ** 2 * half
        b = root[r] ** 2 * half
        root_product = last_root[r] * root[r] * plus
        shrink = (gap[r] == 1) / (
            root_product * math.sqrt(1 + excess * (a + b + a * b * apart * excess))
        )
        products[r] = (last_y[r] * (y[r] - b) - y[r] * a + a * b * apart) * shrink
        observed[r] = -(root_product**2) * excess * shrink
        slope[r] = a * (plus * minus / half) * shrink
    all_products = dot(products, ones)
    per_square = 1 / dot(squares, ones)
    for r in range(len(y)):
        share = all_products * (1 - squares[r] * per_square * len(y))
        observed[r] += (products[r] * len(y) + share) * per_square


@inlined
def _add_scores(
    rows: KernelRows,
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
    work = np.empty((_WORK_ROWS, len(subject)))
    terms = np.empty((p + 2, len(subject)))
    _evaluate_mean_scores(rows, errors, theta, working, form, work, terms)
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
def _evaluate_mean_scores(
    rows: KernelRows,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    form: int,
    work: FloatArray,
    terms: FloatArray,
) -> None:
    """Update the roots and any published weights for `theta`, and put the mean's scores in `terms`."""
    _fill_roots(rows, theta, work[0])
    if form != UNBIASED:
        _published_working(rows, errors, theta, form & BOUNDED > 0, working, work)
    _mean_scores(rows, errors, theta, working, form != UNBIASED, work, terms)


@inlined
def _cycle(
    rows: KernelRows,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    form: int,
    free: int,
    space: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
) -> bool:
    """Update the coefficients, then the variance if `free` > 0, then rho if `free` is 2.

    It returns False if the update fails.
    """
    work, terms, information, change = space
    ones = rows[4]
    p = len(theta) - 2
    root = work[0]
    is_published = form != UNBIASED
    _evaluate_mean_scores(rows, errors, theta, working, form, work, terms)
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
    observed = dot(work[1], ones)
    serial = dot(work[2], ones)
    between = dot(work[3], ones)
    # With the coefficients held, `between` grows as the square of exp(variance) relative to `data`.
    gain = max(math.log(max(observed - serial, 1e-3 * between) / between) / 2, -theta[p])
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
    rows: KernelRows,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    form: int,
    free: int,
    units: FloatArray,
    max_cycles: int,
    tol: float,
    scores: FloatArray,
) -> tuple[int, int]:
    """Cycle `theta` in place to its fixed point, and return the status and the cycles taken.

    The variance and rho pull against each other, so near the end each cycle is extrapolated from
    the one before (Anderson's method). `units` puts the parameters on a common scale.

    With `max_cycles` 0 it only adds up the `scores`. A separate kernel for that would compile every
    equation again.
    """
    if max_cycles == 0:
        _add_scores(rows, errors, theta, working, form, scores)
    size = len(theta)
    p, n = rows[0].shape
    work = np.empty((_WORK_ROWS, n)), np.empty((p, n)), np.empty(p * p), np.empty(p)
    before = np.empty(size)
    last_result = np.empty(size)
    last_move = np.empty(size)
    last_length = np.inf
    for k in range(size):
        last_result[k] = 0.0
        last_move[k] = 0.0
    for cycle in range(max_cycles):
        for k in range(size):
            before[k] = theta[k]
        if not _cycle(rows, errors, theta, working, form, free, work):
            return DIVERGED, cycle
        length = 0.0
        along = 0.0
        spread = 0.0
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
            result = theta[k]
            theta[k] = result - mix * (result - last_result[k])
            last_result[k] = result
        theta[-2] = max(theta[-2], 0.0)
        theta[-1] = min(max(theta[-1], 0.0), LARGEST_RHO)
        last_length = length
    return OUT_OF_STEPS, max_cycles
