"""Synthetic trials as files have them: changes from baseline, irregular visits, ADaM and REDCap."""

import numpy as np
import pandas as pd

_WEEKS = np.array([0, 4, 8, 12])


def plain_trial(rng: np.random.Generator, subjects: int = 120) -> pd.DataFrame:
    """A trial with a steady weight, and a score that falls 0.2 a week on placebo and 0.5 on the drug."""

    def by_subject(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, len(_WEEKS))

    week = np.tile(_WEEKS, subjects)
    on_drug = by_subject(np.arange(subjects) % 2 == 0)
    noise = by_subject(rng.normal(0, 3, subjects)) + rng.normal(0, 2, len(week))
    weight = by_subject(rng.normal(75, 10, subjects)) + rng.normal(0, 1, len(week))
    return pd.DataFrame(
        {
            "id": by_subject(np.arange(1, subjects + 1)),
            "week": week,
            "arm": np.where(on_drug, "Drug", "Placebo"),
            "age": by_subject(rng.integers(30, 70, subjects)),
            "score": (28 - (0.2 + 0.3 * on_drug) * week + noise).round().astype(int),
            "weight": weight.round(1),
        }
    )


def depression(rng: np.random.Generator) -> pd.DataFrame:
    """The trial as changes from baseline, with dropout.

    Subjects leave more often after a visit at which they had gained little.
    """
    trial = plain_trial(rng)
    # Less than the plain effect, so that assumptions about the leavers can matter.
    trial["score"] += (0.1 * trial["week"] * (trial["arm"] == "Drug")).round().astype(int)
    trial["base"] = trial.groupby("id")["score"].transform("first")
    change = (trial["score"] - trial["base"]).to_numpy().reshape(-1, len(_WEEKS))
    leaves = rng.random(change.shape) < 1 / (1 + np.exp(1.3 - 0.25 * change))
    leaves[:, 0] = False
    has_left = leaves.cumsum(axis=1) > leaves
    trial["change"] = pd.Series(change.ravel(), dtype="Int64").mask(has_left.ravel())
    return trial.loc[trial["week"] > 0, ["id", "week", "arm", "age", "base", "change"]]


def clinics(rng: np.random.Generator) -> pd.DataFrame:
    """A trial of coaching in 16 clinics, whose subjects are weighed about every three months.

    Coaching takes off 0.2 kg a month. Clinics differ in level, and subjects in level and slope.
    """
    clinic = np.repeat(np.arange(16), rng.integers(6, 20, 16))
    subject = np.repeat(np.arange(len(clinic)), rng.integers(2, 6, len(clinic)))
    visit = np.arange(len(subject)) - subject.searchsorted(subject)
    month = (3 * visit + (visit > 0) * rng.uniform(-1, 1, len(visit))).round(1)
    level = rng.normal(90, 4, 16)[clinic] + rng.normal(0, 8, len(clinic))
    slope = rng.normal(-0.2 * (clinic % 2), 0.3)
    weight = level[subject] + slope[subject] * month + rng.normal(0, 1.2, len(month))
    return pd.DataFrame(
        {
            "clinic": clinic[subject] + 1,
            "id": subject + 1,
            "month": month,
            "arm": np.where(clinic[subject] % 2, "Coaching", "Usual"),
            "weight": weight.round(1),
        }
    )


def adam(rng: np.random.Generator) -> pd.DataFrame:
    """The trial as ADaM data. The two measures are stacked in AVAL, and PARAMCD says which a row has."""
    trial = plain_trial(rng)
    visits = pd.DataFrame(
        {
            "USUBJID": trial["id"].map("SYN-01-{:04}".format),
            "TRTP": trial["arm"],
            "AGE": trial["age"],
            "AVISIT": trial["week"].map(lambda week: f"Week {week}" if week else "Baseline"),
            "AVISITN": trial["week"],
        }
    )
    measures = {"HAMD": "score", "WEIGHT": "weight"}
    by_measure = [visits.assign(PARAMCD=code, AVAL=trial[name]) for code, name in measures.items()]
    return pd.concat(by_measure).sort_values(["USUBJID", "PARAMCD", "AVISITN"], ignore_index=True)


def redcap(rng: np.random.Generator) -> pd.DataFrame:
    """The trial as a REDCap export: a row for each event, with the enrolment form in the first only."""
    trial = plain_trial(rng)
    is_first = trial["week"] == 0
    events = trial["week"].map(lambda week: f"week_{week}" if week else "baseline")
    return pd.DataFrame(
        {
            "record_id": trial["id"],
            "redcap_event_name": events + "_arm_1",
            "group": trial["arm"].where(is_first),
            "age": trial["age"].where(is_first).astype("Int64"),
            "enrolment_complete": pd.Series(2, trial.index, "Int64").where(is_first),
            "hamd": trial["score"],
            "depression_complete": 2,
        }
    )
