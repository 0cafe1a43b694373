"""Running replicates, and storing a Parquet row for each scenario, replicate, method and term."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from longee.arrays import FloatArray
from longee.core.sandwich import Estimates
from longee.core.solver import Control
from longee.errors import LongeeError
from longee.io.atomic import atomic_path
from longee_studies.declare import Experiment, Settings, load, scenario_name
from longee_studies.pipeline.manifest import (
    BadChunkError,
    chunk_tag,
    require_format,
    span_range,
)
from longee_studies.pipeline.streams import stream

REPLICATES_FORMAT = 1

SCHEMA = pa.schema(
    {
        "scenario": pa.string(),
        "replicate": pa.int32(),
        "method": pa.string(),
        "term": pa.string(),
        "truth": pa.float64(),
        "estimate": pa.float64(),
        "se": pa.float64(),
        "constrained": pa.bool_(),
        "failure": pa.string(),
    }
)

# Far finer than any Monte Carlo error, and a few steps quicker than the library's default.
SIMULATION_CONTROL = Control(tol=1e-5)

# Rows are written in groups of this size, so that memory does not grow with the chunk.
_GROUP_ROWS = 100_000


@dataclass(frozen=True)
class Context:
    """What a scenario holds fixed: its own stream, for covariates, and the experiment's data."""

    rng: np.random.Generator
    data: Any


class Values(NamedTuple):
    """One method's estimates in one replicate. `constrained` marks a fit held at a boundary."""

    estimate: FloatArray | Sequence[float]
    se: FloatArray | Sequence[float] | None = None
    constrained: bool = False


class Outcome(NamedTuple):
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
    values, se = converged(estimates).values, estimates.robust_se
    return Values(values[:count], se[:count], bool(estimates.notes))


def attempt(
    method: str, truth: Mapping[str, float], fit: Callable[..., Values], *arguments: Any
) -> Outcome:
    """Run one fit. `truth` names its terms in order, with NaN where there is no true value."""
    try:
        values = fit(*arguments)
        if np.isfinite(values.estimate).all() and (
            values.se is None or not np.isinf(values.se).any()
        ):
            return Outcome(method, truth, values, None)
        failure = "An estimate or its standard error is not finite."
    except (LongeeError, np.linalg.LinAlgError) as error:
        failure = str(error)
    return Outcome(method, truth, Values(np.full(len(truth), np.nan)), failure)


def replicate_rows(
    study: str,
    experiment: Experiment,
    scenarios: Iterable[Settings],
    numbers: Sequence[int],
    seed: int,
    data: Any,
) -> Iterator[tuple[Any, ...]]:
    setup = load(experiment.setup)
    for settings in scenarios:
        scenario = scenario_name(settings)
        name = f"{study}/{experiment.name}/{scenario}"
        run: Replicate = setup(settings, Context(stream(seed, name), data))
        for number in numbers:
            for method, truth, values, failure in run(stream(seed, name, number)):
                se = np.full(len(truth), np.nan) if values.se is None else values.se
                for term, *figures in zip(truth, truth.values(), values.estimate, se, strict=True):
                    yield scenario, number, method, term, *figures, values.constrained, failure


def as_table(rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    return pa.table(list(zip(*rows, strict=True)), schema=SCHEMA)


def write_chunk(
    study: str, experiment: Experiment, seed: int, data: Any, fingerprint: str, output: Path
) -> None:
    """Compute the replicates that the file's name gives."""
    about = {"format": REPLICATES_FORMAT, "tag": chunk_tag(fingerprint, output.stem), "seed": seed}
    about |= {"study": study, "experiment": experiment.name, "numpy": np.__version__}
    schema = SCHEMA.with_metadata({"longee": json.dumps(about)})
    rows = replicate_rows(
        study, experiment, experiment.scenarios, span_range(output.stem), seed, data
    )
    with (
        atomic_path(output) as temporary,
        pq.ParquetWriter(temporary, schema, compression="zstd", write_page_checksum=True) as writer,
    ):
        while group := list(itertools.islice(rows, _GROUP_ROWS)):
            writer.write_table(as_table(group))


def read_chunk(path: Path, fingerprint: str, wanted: pc.Expression) -> pa.Table:
    """The wanted rows, after checking that the file is whole and is the chunk it is named."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            about = json.loads((file.schema_arrow.metadata or {}).get(b"longee", "{}"))
            if about.get("tag") != chunk_tag(fingerprint, path.stem):
                raise BadChunkError(path, "comes from other code, settings or another seed.")
            require_format(about, REPLICATES_FORMAT, path)
            groups = (file.read_row_group(n).filter(wanted) for n in range(file.num_row_groups))
            return pa.concat_tables(groups)
    except (OSError, pa.ArrowException) as error:
        raise BadChunkError(path, f"is damaged ({error}).") from error
