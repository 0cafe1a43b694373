"""A `DiaryTrial`'s reports and windows, counted without a random number for every day.

A word holds 63 days, one to a bit. Each day's uniform number is compared with its chance one binary
digit at a time, for all the days at once, and about eight random words settle them all.
benchmarks/shortcuts.py measures what that saves.
"""

import numpy as np
from scipy.special import expit

from longee.arrays import FloatArray, IntArray
from longee.numerics.compiled import compiled, inner
from longee.simulate.misreport import DiaryTrial

_DAYS = 63
_DIGITS = 53


@inner
def _draw_events(
    words: IntArray, days: int, marked: int, if_marked: float, otherwise: float
) -> int:
    """Draw independent events on the bits of `days`, with one chance where `marked` and one elsewhere.

    `words` are random, but for the first, which counts those that have been used.
    """
    marked_digits = min(int(if_marked * 2.0**_DIGITS), 2**_DIGITS - 1)
    unmarked_digits = min(int(otherwise * 2.0**_DIGITS), 2**_DIGITS - 1)
    events = 0
    digit = _DIGITS - 1
    while days and digit >= 0:
        chance = (marked & -((marked_digits >> digit) & 1)) | (
            ~marked & -((unmarked_digits >> digit) & 1)
        )
        words[0] += 1
        settled = days & words[min(words[0], len(words) - 1)]
        events = events | (settled & chance)
        days = days ^ settled
        digit = digit - 1
    return events


@inner
def _count_set_bits(word: int) -> int:
    count = 0
    while word:  # The compiler makes one instruction of this.
        word = word & (word - 1)
        count = count + 1
    return count


@compiled
def _count_diaries(
    words: IntArray,
    chances: FloatArray,
    false_positive: float,
    dependence: float,
    days: int,
    every: int,
    reports: FloatArray,
    counts: FloatArray,
) -> None:
    """Draw each subject's diary, and add its reports to `reports` and its tests to `counts`.

    `chances` is (2, subjects): of use, and of reporting it. Each word holds whole periods of
    `every` days between tests.
    """
    window = counts.shape[2] - 1
    span = _DAYS // every * every
    window_mask = (1 << window) - 1
    for i in range(len(reports)):
        previous_use = 0
        for first in range(0, days, span):
            size = min(span, days - first)
            day_mask = ~(-1 << size)
            use = _draw_events(words, day_mask, 0, 0.0, chances[0, i])
            if dependence > 0:
                # A day repeats the one before with chance `dependence`, and is otherwise drawn anew.
                repeats = _draw_events(
                    words, day_mask if first else day_mask - 1, 0, 0.0, dependence
                )
                use = (use & ~repeats) | (repeats & previous_use)
                for doubling in range(6):
                    use |= repeats & (use << (1 << doubling))
                    repeats &= repeats << (1 << doubling)
                previous_use = (use >> (size - 1)) & 1
            report = _draw_events(words, day_mask, use, chances[1, i], false_positive)
            reports[i] += _count_set_bits(report)
            for start in range(every - window, size - window + 1, every):
                is_positive = int((use >> start) & window_mask != 0)
                counts[i, is_positive, _count_set_bits((report >> start) & window_mask)] += 1


def draw_counts(
    trial: DiaryTrial, arm: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Each subject's number of reports, and their (2, window + 1) tests by result and reports.

    They have the distribution of those from `trial.draw`, which alone allows `logit_dependence`.
    """
    assert trial.logit_dependence is None
    assert trial.window <= trial.test_every <= _DAYS
    chances = np.empty((2, len(arm)))
    chances[0] = expit(trial.log_odds(arm, rng))
    chances[1] = trial.honesty(arm.shape, rng)
    rates = float(trial.false_positive), float(trial.dependence)
    words_per_draw = 8 * (3 if trial.dependence else 2) * len(arm) * (trial.days // 56 + 1)
    words = np.zeros(1, dtype=np.int64)
    while True:
        # If the words run out, the count starts again with the same ones and more.
        words = np.append(words, rng.bit_generator.random_raw(words_per_draw).view(np.int64))
        reports = np.zeros(len(arm))
        counts = np.zeros((len(arm), 2, trial.window + 1))
        words[0] = 0
        _count_diaries(words, chances, *rates, trial.days, trial.test_every, reports, counts)
        if words[0] < len(words):
            return reports, counts
