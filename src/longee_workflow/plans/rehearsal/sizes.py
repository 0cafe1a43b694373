"""The sample size for a power, from probit(power) = a + b sqrt(subjects) fitted to the grid."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from longee.arrays import FloatArray

_Z = float(ndtri(0.975))


@dataclass(frozen=True)
class Size:
    """The limits are a 95% interval for the Monte Carlo error. `note` says what is missing, and why."""

    subjects: int | None = None
    lower: int | None = None
    upper: int | None = None
    note: str = ""


def probit_curve(
    subjects: FloatArray, power: FloatArray, replicates: int
) -> tuple[FloatArray, FloatArray] | None:
    """(a, b) by binomial likelihood, and their covariance. It needs two powers that are not 0 or 1."""
    if ((power > 0) & (power < 1)).sum() < 2:
        return None
    x = np.column_stack([np.ones(len(subjects)), np.sqrt(subjects)])
    eta = ndtri((power * replicates + 0.5) / (replicates + 1))
    for _ in range(200):
        eta = np.clip(eta, -7, 7)
        fitted = ndtr(eta)
        density = np.exp(-(eta**2) / 2) / math.sqrt(2 * math.pi)
        variance = fitted * ndtr(-eta) / replicates
        weighted = x.T * (density**2 / variance)
        covariance = np.linalg.inv(weighted @ x)
        coefficients = covariance @ weighted @ (eta + (power - fitted) / density)
        before = eta
        eta = x @ coefficients
        if np.abs(np.clip(eta, -7, 7) - before).max() < 1e-9:
            # Where the curve plainly misses the points, its interval is widened to match.
            misfit = ((power - fitted) ** 2 / variance).sum()
            df = len(subjects) - 2
            return coefficients, covariance * (
                misfit / df if df and chdtrc(df, misfit) < 0.05 else 1
            )
    return None


def sample_size(subjects: FloatArray, power: FloatArray, replicates: int, target: float) -> Size:
    """`subjects` are in increasing order. No size is given beyond them."""
    curve = probit_curve(subjects, power, replicates)
    goal = float(ndtri(target))
    if curve is None or curve[0][1] <= 0:
        return Size(note=_advice(subjects, power, target, None))
    (a, b), covariance = curve
    root = max(goal - a, 0) / b
    is_rising = b > _Z * math.sqrt(covariance[1, 1])
    if not subjects[0] <= root**2 <= subjects[-1]:
        return Size(note=_advice(subjects, power, target, root**2 if is_rising else None))
    if not is_rising:
        note = "The powers are too alike to give limits. Add replicates, or sizes further apart."
        return Size(math.ceil(root**2), note=note)
    # Fieller's limits: the sizes at which the curve's own interval reaches the target.
    terms = np.outer([a - goal, b], [a - goal, b]) - _Z**2 * covariance
    low, high = np.sort(np.roots([terms[1, 1], 2 * terms[0, 1], terms[0, 0]]).real).clip(0) ** 2
    more = [max(low, subjects[0] / 2) * 0.9] * bool(low < subjects[0])
    more += [min(high, subjects[-1] * 2) * 1.1] * bool(high > subjects[-1])
    note = f"Its interval runs past the sizes that were simulated. {_add(more)}" if more else ""
    return Size(math.ceil(root**2), math.floor(low), math.ceil(high), note)


def _advice(subjects: FloatArray, power: FloatArray, target: float, guess: float | None) -> str:
    least = subjects[0]
    most = subjects[-1]
    if guess > most if guess is not None else power.max() < target:
        far = min(max(1.2 * (guess or 2 * most), 1.25 * most), 4 * most)
        found = f"It needs more than {most:.0f} subjects"
        more = [(most + far) / 2, far]
    elif guess is not None or power.min() >= target:
        far = max(min(0.8 * (least / 2 if guess is None else guess), 0.8 * least), least / 4)
        found = f"It needs fewer than {least:.0f} subjects"
        more = [far, (least + far) / 2]
    elif power[0] < target <= power[-1]:
        above = int(np.argmax(power >= target))
        low, high = subjects[above - 1 : above + 1]
        found = f"It needs between {low:.0f} and {high:.0f} subjects"
        more = list(np.geomspace(low, high, 4)[1:3])
    else:
        return "Its power does not rise with these sizes. Add replicates, or sizes further apart."
    return f"{found}. {_add(more)}"


def _add(more: list[float]) -> str:
    rounded = dict.fromkeys(f"{2 * round(float(f'{one / 2:.2g}')) or 2}" for one in more)
    return f"Add {' and '.join(rounded)} to `vary.subjects`."
