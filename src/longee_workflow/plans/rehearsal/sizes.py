"""The sample size for a power, from probit(power) = a + b sqrt(subjects) fitted to the grid."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from longee.arrays import FloatArray

_Z = float(ndtri(0.975))

NO_EFFECT_NOTE = (
    "No size gives this power, since a null hypothesis that must be rejected is true in this design. To "
    "show that arms are alike, state a hypothesis with a `margin`."
)


@dataclass(frozen=True)
class Size:
    """A sample size for a target power.

    The limits are a 95% interval for the Monte Carlo error. `note` says what is missing, and why,
    and `to_add` which sizes would supply it.
    """

    subjects: int | None = None
    lower: int | None = None
    upper: int | None = None
    note: str = ""
    to_add: tuple[int, ...] = ()


def probit_curve(
    subjects: FloatArray, power: FloatArray, replicates: int
) -> tuple[FloatArray, FloatArray] | None:
    """Fit (a, b) by binomial likelihood, and return them with their covariance.

    The result is None if the fit does not converge, or unless two powers are neither 0 nor 1.
    """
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
        previous_eta = eta
        eta = x @ coefficients
        if np.abs(np.clip(eta, -7, 7) - previous_eta).max() < 1e-9:
            # Where the curve plainly misses the points, its interval is widened to match.
            misfit = ((power - fitted) ** 2 / variance).sum()
            df = len(subjects) - 2
            inflation = misfit / df if df and chdtrc(df, misfit) < 0.05 else 1
            return coefficients, covariance * inflation
    return None


def sample_size(subjects: FloatArray, power: FloatArray, replicates: int, target: float) -> Size:
    """The size at which the fitted curve reaches the `target` power.

    `subjects` are in increasing order. No size is given beyond them.
    """
    curve = probit_curve(subjects, power, replicates)
    goal = float(ndtri(target))
    if curve is None or curve[0][1] <= 0:
        return _without_size(subjects, power, target, None)
    (a, b), covariance = curve
    root = max(goal - a, 0) / b
    is_rising = b > _Z * math.sqrt(covariance[1, 1])
    if not subjects[0] <= root**2 <= subjects[-1]:
        return _without_size(subjects, power, target, root**2 if is_rising else None)
    if not is_rising:
        note = "The powers are too alike to give limits. Add replicates, or sizes further apart."
        return Size(
            math.ceil(root**2),
            note=note,
            to_add=(round_size(root**2 / 1.6), round_size(root**2 * 1.6)),
        )
    # Fieller's limits: the sizes at which the curve's own interval reaches the target.
    terms = np.outer([a - goal, b], [a - goal, b]) - _Z**2 * covariance
    low, high = np.sort(np.roots([terms[1, 1], 2 * terms[0, 1], terms[0, 0]]).real).clip(0) ** 2
    sizes_to_add = []
    if low < subjects[0]:
        sizes_to_add.append(max(low, subjects[0] / 2) * 0.9)
    if high > subjects[-1]:
        sizes_to_add.append(min(high, subjects[-1] * 2) * 1.1)
    note = (
        f"Its interval runs past the sizes that were simulated. {_advice_to_add(sizes_to_add)}"
        if sizes_to_add
        else ""
    )
    return Size(math.ceil(root**2), math.floor(low), math.ceil(high), note)


def _without_size(
    subjects: FloatArray, power: FloatArray, target: float, guess: float | None
) -> Size:
    """The result of a grid that gives no size. `guess` is the curve's size beyond it, if it has any."""
    least = subjects[0]
    most = subjects[-1]
    needs_more = power.max() < target if guess is None else guess > most
    if needs_more:
        farthest = min(max(1.2 * (guess or 2 * most), 1.25 * most), 4 * most)
        finding = f"It needs more than {most:.0f} subjects"
        sizes_to_add = [(most + farthest) / 2, farthest]
    elif guess is not None or power.min() >= target:
        farthest = max(min(0.8 * (least / 2 if guess is None else guess), 0.8 * least), least / 4)
        finding = f"It needs fewer than {least:.0f} subjects"
        sizes_to_add = [farthest, (least + farthest) / 2]
    elif power[0] < target <= power[-1]:
        above = int(np.argmax(power >= target))
        low, high = subjects[above - 1 : above + 1]
        finding = f"It needs between {low:.0f} and {high:.0f} subjects"
        sizes_to_add = list(np.geomspace(low, high, 4)[1:3])
    else:
        note = "Its power does not rise with these sizes. Add replicates, or sizes further apart."
        return Size(note=note, to_add=(round_size(least / 1.5), round_size(most * 1.5)))
    to_add = tuple(map(round_size, sizes_to_add))
    return Size(note=f"{finding}. {_advice_to_add(sizes_to_add)}", to_add=to_add)


def round_size(size: float) -> int:
    """An even number of subjects, whose half has two digits."""
    return 2 * round(float(f"{size / 2:.2g}")) or 2


def _advice_to_add(sizes: list[float]) -> str:
    rounded = dict.fromkeys(str(round_size(size)) for size in sizes)
    return f"Add {' and '.join(rounded)} to `vary.subjects`."
