"""Compiled equations of the autoregressive Poisson mixed model with covariate error.

`rows` is (x, y, offset, step, counts): the (N, p) design, the counts, the offset, each row's time in
whole visits, and each subject's number of rows. `errors` is (2, p): the error variances, and their part
that a subject's visits share. `theta` is the coefficients, the subject variance and rho. `root` holds
the square root of each row's mean at its measured covariates. `working` holds an inverse
working covariance per subject, one after another. Everything is in one file because Numba's cache
watches only that.
"""

import math
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.core.compiled import compiled, inner
from longee.core.inversion import invert_in_place

CONVERGED, OUT_OF_STEPS, DIVERGED = 0, 1, 2
# The values of `form`. BOUNDED is the published equations, with a limit on rho in their weights.
UNBIASED, PUBLISHED, BOUNDED = 0, 1, 2
LARGEST_RHO = 0.9999


@inner
def _fill_roots(rows: Any, theta: FloatArray, root: FloatArray) -> None:
    x, _, offset, _, _ = rows
    for r in range(len(root)):
        eta = offset[r] + theta[-2] / 2
        for k in range(x.shape[1]):
            eta += x[r, k] * theta[k]
        root[r] = math.exp(eta / 2)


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
    step, first, at = rows[3], 0, 0
    for size in rows[4]:
        for r in range(size):
            for j in range(size):
                working[at + r * size + j] = rho ** abs(step[first + r] - step[first + j]) + between
            working[at + r * (size + 1)] += ridge
        invert_in_place(working, at, size)
        first, at = first + size, at + size * size


@inner
def _published_working(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    root: FloatArray,
    is_bounded: bool,
    working: FloatArray,
) -> None:
    """`q / sqrt(d)` of eq. 2.5, from the estimates in eq. 2.10, 2.12 and 2.15.

    With `is_bounded`, no visit keeps more of the one before than the ratio of their means, which is
    the model's own condition. Beyond it the covariance can be singular.
    """
    own, shared = _kappas(errors, theta)
    step, excess, shrink, first, at = rows[3], math.expm1(theta[-2]), math.exp(-own / 2), 0, 0
    same, other = excess * math.exp(-own), excess * math.exp(-shared)
    for size in rows[4]:
        for r in range(size):
            early, kept = root[first + r] ** 2 * shrink, 1.0
            working[at + r * size + r] = early * (1 + early * same)
            for j in range(r + 1, size):
                late = root[first + j] ** 2 * shrink
                tie = theta[-1] ** (step[first + j] - step[first + j - 1])
                if is_bounded:
                    tie = min(tie, (root[first + j] / root[first + j - 1]) ** 2)
                kept *= tie
                value = early * (kept + late * other)
                working[at + r * size + j] = working[at + j * size + r] = value
        invert_in_place(working, at, size)
        for r in range(size):
            a = root[first + r] ** 2 * shrink
            for j in range(r, size):
                b = root[first + j] ** 2 * shrink
                d = 1 + excess * (a + b + a * b * (same if r == j else other))
                value = working[at + r * size + j] * math.sqrt(
                    a * b * (1 + a * same) * (1 + b * same) / d
                )
                working[at + r * size + j] = working[at + j * size + r] = value
        first, at = first + size, at + size * size


@inner
def _mean_scores(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    root: FloatArray,
    working: FloatArray,
    is_published: bool,
    scores: FloatArray,
    information: FloatArray,
    toward: FloatArray,
) -> None:
    """The coefficients' scores, and an approximation to minus their Jacobian for stepping.

    The paper's eq. 2.13 uses the shared error covariance even for a visit with itself.
    """
    x, y, _, _, counts = rows
    p, (own, shared), first, at = x.shape[1], _kappas(errors, theta), 0, 0
    half, minus, plus = _corrections(own, shared)
    diagonal = 1 if is_published else 0
    same_minus, same_plus = (minus, plus) if is_published else (1.0, half)
    for k in range(p * p):
        information[k] = 0.0
    curvature_same = curvature_other = 0.0
    for i in range(len(counts)):
        size = counts[i]
        for k in range(p):
            scores[i, k] = 0.0
        for r in range(first, first + size):
            seen = expected = 0.0
            for k in range(p):
                toward[k] = 0.0
            for j in range(first, first + size):
                weight = working[at + (r - first) * size + j - first] * root[r]
                if j != r:
                    seen += weight * y[j] / root[j] * minus
                    part = weight * root[j] * plus
                    expected += part
                    for k in range(p):
                        toward[k] += part * (x[j, k] - (errors[0, k] + errors[1, k]) * theta[k] / 2)
            weight = working[at + (r - first) * (size + 1)]
            own_seen, own_expected = weight * y[r] * same_minus, weight * root[r] ** 2 * same_plus
            curvature_same += own_expected
            curvature_other += expected
            for k in range(p):
                centred = x[r, k] - errors[0, k] * theta[k] / 2
                common, tied = errors[1, k] * theta[k] / 2, errors[diagonal, k] * theta[k] / 2
                scores[i, k] += seen * (centred + common) + own_seen * (centred + tied)
                scores[i, k] -= expected * (centred - common) + own_expected * (centred - tied)
                toward[k] += own_expected * (centred - tied)
            for k in range(p):
                corrected = x[r, k] - (errors[0, k] + errors[diagonal, k]) * theta[k] / 2
                for m in range(p):
                    information[k * p + m] += corrected * toward[m]
        first, at = first + size, at + size * size
    for k in range(p):
        information[k * (p + 1)] -= (
            curvature_same * errors[diagonal, k] + curvature_other * errors[1, k]
        )


@inner
def _variance_parts(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    root: FloatArray,
    is_published: bool,
    parts: FloatArray,
) -> None:
    """Per subject, the subject variance's equation as `data - rho's part - its own part`.

    This is eq. 3.7 in its corrected form for the published method.
    """
    _, y, _, step, counts = rows
    (own, shared), first, growth = _kappas(errors, theta), 0, math.exp(theta[-2])
    half, minus, plus = _corrections(own, shared)
    for i in range(len(counts)):
        size = counts[i]
        data = serial = between = 0.0
        for t in range(first, first + size):
            mean = root[t] ** 2
            if is_published:
                data += y[t] ** 2
                serial += mean * half
                between += mean**2 * half**4
            else:
                data += y[t] * (y[t] - 1) / mean * half
                between += mean * half
            for u in range(t + 1, first + size):
                tie, both = 2 * theta[-1] ** (step[u] - step[t]), root[t] * root[u]
                if is_published:
                    data += 2 * y[t] * y[u]
                    serial += tie * mean * half
                    between += 2 * both**2 * plus**4
                else:
                    data += 2 * y[t] * y[u] / both * plus
                    serial += tie * root[t] / root[u] * minus
                    between += 2 * both * plus
        parts[i, 0], parts[i, 1], parts[i, 2] = data, serial, between * growth
        first += size


@inner
def _rho_parts(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    root: FloatArray,
    is_published: bool,
    parts: FloatArray,
) -> None:
    """Per subject, rho's equation as `parts[0] - rho * parts[1]`, from visits one step apart.

    The paper's eq. 3.10 has a ratio of sums, of which each subject gets their linear share.
    """
    _, y, _, step, counts = rows
    (own, shared), first, excess = _kappas(errors, theta), 0, math.expm1(theta[-2])
    half, minus, plus = _corrections(own, shared)
    skewed, apart = math.exp(-(5 * own - 3 * shared) / 4), math.exp(-shared)
    all_products = all_squares = 0.0
    for i in range(len(counts)):
        size = counts[i]
        data = slope = products = squares = 0.0
        for t in range(first, first + size):
            a = root[t] ** 2 * half
            if is_published:
                square = (a * half) ** 2
                squares += (y[t] ** 2 - 2 * y[t] * a + square) / (a + square * excess)
            u = t + 1
            if u == first + size or step[u] != step[t] + 1:
                continue
            both, ratio, b = root[t] * root[u], root[t] / root[u], root[u] ** 2 * half
            if is_published:
                shrink = 1 / math.sqrt(1 + excess * (a + b + a * b * apart * excess))
                product = y[t] * y[u] - y[t] * b - y[u] * a + a * b * apart
                products += product * shrink / (both * plus)
                data -= both * plus * excess * shrink
                slope += ratio * minus * shrink
            else:
                pairs = y[t] * (y[t] - 1) / ratio**2 + y[u] * (y[u] - 1) * ratio**2
                data += (y[t] * y[u] * plus - pairs * skewed / 2) / both
                slope += ratio * minus
        parts[i, 0], parts[i, 1], parts[i, 2], parts[i, 3] = data, slope, products, squares
        all_products += products
        all_squares += squares
        first += size
    if is_published:
        for i in range(len(counts)):
            share = counts[i] / len(y) - parts[i, 3] / all_squares
            parts[i, 0] += (parts[i, 2] + all_products * share) * len(y) / all_squares


@inner
def _total(values: FloatArray, column: int) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i, column]
    return total


@compiled
def _workspace(rows: Any) -> tuple[FloatArray, ...]:
    subjects, p = len(rows[4]), rows[0].shape[1]
    return (
        np.empty(len(rows[1])),
        np.empty((subjects, p + 2)),
        np.empty((subjects, 4)),
        np.empty(p * p),
        np.empty(p),
    )


@compiled
def subject_scores(
    rows: Any, errors: FloatArray, theta: FloatArray, working: FloatArray, form: int
) -> FloatArray:
    """(subjects, p + 2): every equation. The published method overwrites `working` with its own."""
    subjects, p, is_published = len(rows[4]), len(theta) - 2, form != UNBIASED
    root, scores, parts, information, change = _workspace(rows)
    _fill_roots(rows, theta, root)
    if is_published:
        _published_working(rows, errors, theta, root, form == BOUNDED, working)
    _mean_scores(rows, errors, theta, root, working, is_published, scores, information, change)
    _variance_parts(rows, errors, theta, root, is_published, parts)
    for i in range(subjects):
        scores[i, p] = parts[i, 0] - parts[i, 1] - parts[i, 2]
    _rho_parts(rows, errors, theta, root, is_published, parts)
    for i in range(subjects):
        scores[i, p + 1] = parts[i, 0] - theta[-1] * parts[i, 1]
    return scores


@inner
def _cycle(
    rows: Any,
    errors: FloatArray,
    theta: FloatArray,
    working: FloatArray,
    form: int,
    free: int,
    work: Any,
) -> bool:
    """Update the coefficients, then the variance if `free` > 0, then rho if it is 2. False if it fails."""
    (root, scores, parts, information, change), x, p = work, rows[0], len(theta) - 2
    is_published = form != UNBIASED
    _fill_roots(rows, theta, root)
    if is_published:
        _published_working(rows, errors, theta, root, form == BOUNDED, working)
    _mean_scores(rows, errors, theta, root, working, is_published, scores, information, change)
    if not (invert_in_place(information, 0, p) > 0 or is_published):
        return False
    for k in range(p):
        change[k] = 0.0
        for m in range(p):
            change[k] += information[k * p + m] * _total(scores, m)
    reach = 1.0
    for r in range(len(x)):
        moved = 0.0
        for k in range(p):
            moved += x[r, k] * change[k]
        reach = max(reach, abs(moved))
    for k in range(p):
        theta[k] += change[k] / reach
    # A variance from means that are still far off would only mislead the next step.
    if free == 0 or reach > 1:
        return True
    _fill_roots(rows, theta, root)
    _variance_parts(rows, errors, theta, root, is_published, parts)
    data, serial, between = _total(parts, 0), _total(parts, 1), _total(parts, 2)
    # With the coefficients held, `between` grows as the square of exp(variance) relative to `data`.
    gain = max(math.log(max(data - serial, 1e-3 * between) / between) / 2, -theta[p])
    theta[p] += gain
    if free == 2:
        growth = math.exp(gain / 4)
        for r in range(len(x)):
            root[r] *= growth
        _rho_parts(rows, errors, theta, root, is_published, parts)
        theta[p + 1] = min(max(_total(parts, 0) / _total(parts, 1), 0.0), LARGEST_RHO)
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
) -> tuple[int, int]:
    """Cycle `theta` in place to its fixed point, and return the status and the cycles taken.

    The variance and rho pull against each other, so near the end each cycle is extrapolated from the one
    before (Anderson's method). `units` puts the parameters on a common scale.
    """
    size, work = len(theta), _workspace(rows)
    before, last_result, last_move = np.empty(size), np.empty(size), np.empty(size)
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
