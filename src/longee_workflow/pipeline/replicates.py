"""Running replicates, into a row for each scenario, replicate, method and term."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from longee.arrays import FloatArray
from longee.errors import LongeeError
from longee.inference.sandwich import Estimates
from longee.numerics.solver import Control
from longee_workflow.declare import Experiment, Settings, load, scenario_name
from longee_workflow.pipeline.streams import stream

if TYPE_CHECKING:
    import pandas as pd

# Far finer than any Monte Carlo error, and a few steps quicker than the library's default.
SIMULATION_CONTROL = Control(tol=1e-5)
# Seeding many streams in a row is quicker than seeding one between replicates.
_STREAMS_AT_ONCE = 100


@dataclass(frozen=True)
class Context:
    """The inputs that a scenario holds fixed: a stream for its covariates, and the experiment's data."""

    rng: np.random.Generator
    data: Any


class Values(NamedTuple):
    """One method's estimates in one replicate. `constrained` marks a fit held at a boundary."""

    estimate: FloatArray | Sequence[float]
    se: FloatArray | Sequence[float] | None = None
    constrained: bool = False


class Outcome(NamedTuple):
    """One method's result in one replicate. `failure` is None, or the reason that the fit failed."""

    method: str
    truth: Mapping[str, float]
    values: Values
    failure: str | None


Replicate = Callable[[np.random.Generator], Iterable[Outcome]]


class NotConvergedError(LongeeError):
    """Raised inside `attempt`, to record a fit as failed."""


def converged(estimates: Estimates) -> Estimates:
    if not estimates.converged:
        raise NotConvergedError("The fit did not converge.")
    return estimates


def leading(estimates: Estimates, count: int) -> Values:
    """The first stacked values of a fit, with their robust standard errors."""
    values = converged(estimates).values
    se = estimates.robust_se
    return Values(values[:count], se[:count], bool(estimates.notes))


def attempt(
    method: str, truth: Mapping[str, float], fit: Callable[..., Values], *arguments: object
) -> Outcome:
    """Run one fit. `truth` names its terms in order, with NaN where there is no true value."""
    try:
        values = fit(*arguments)
        if all(map(math.isfinite, _floats(values.estimate))) and (
            values.se is None or not any(map(math.isinf, _floats(values.se)))
        ):
            return Outcome(method, truth, values, None)
        failure = "An estimate or its standard error is not finite."
    except (LongeeError, np.linalg.LinAlgError) as error:
        failure = str(error)
    return Outcome(method, truth, Values(np.full(len(truth), np.nan)), failure)


def _outcomes(
    run: Replicate, seed: int, name: str, numbers: Sequence[int]
) -> Iterator[Iterable[Outcome]]:
    streams = (stream(seed, name, number) for number in numbers)
    while block := list(islice(streams, _STREAMS_AT_ONCE)):
        yield from map(run, block)


def _floats(values: FloatArray | Sequence[float]) -> Sequence[float]:
    """The values as Python's own floats, which are far quicker to loop over and to store."""
    return values.tolist() if isinstance(values, np.ndarray) else values


def replicate_rows(
    study: str,
    experiment: Experiment,
    scenarios: Iterable[Settings],
    numbers: Sequence[int],
    seed: int,
    data: "pd.DataFrame | None",
) -> Iterator[tuple[object, ...]]:
    """Run these replicates in each scenario, and yield their rows in the order of a chunk's columns."""
    setup = load(experiment.setup)
    for settings in scenarios:
        scenario = scenario_name(settings)
        name = f"{study}/{experiment.name}/{scenario}"
        run: Replicate = setup(settings, Context(stream(seed, name), data))
        for number, outcomes in zip(numbers, _outcomes(run, seed, name, numbers), strict=True):
            for method, truth, (estimates, errors, constrained), failure in outcomes:
                errors = [np.nan] * len(truth) if errors is None else _floats(errors)
                terms = zip(truth.items(), _floats(estimates), errors, strict=True)
                for (term, true_value), estimate, se in terms:
                    yield (
                        scenario,
                        number,
                        method,
                        term,
                        true_value,
                        estimate,
                        se,
                        constrained,
                        failure,
                    )
