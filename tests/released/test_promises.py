"""What has been released keeps working. The files beside this one may gain entries, and lose none."""

import inspect
import json
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc
import typer
import yaml

import longee
from longee.cli.main import build_app
from longee.estimators.count_error.result import CountErrorResult
from longee.estimators.gee.result import CategoricalGeeResult, GeeResult
from longee.estimators.imputation.imputations import Imputations
from longee.estimators.imputation.result import ImputedResult
from longee.estimators.ipw.result import CategoricalIpwResult, IpwResult
from longee.estimators.mean_covariance.result import MeanCovarianceResult
from longee.estimators.misreport.result import MisreportResult
from longee.estimators.mixed.result import MixedResult
from longee.estimators.mmrm.result import MmrmResult
from longee.results.pooled import Pooled
from longee_studies.catalogue import STUDIES
from longee_workflow.pipeline.chunks import read_chunk
from longee_workflow.pipeline.fits import read_fits
from longee_workflow.pipeline.manifest import Manifest
from longee_workflow.pipeline.measures import summarise_replicates
from project import ROOT

HERE = Path(__file__).parent
RESULTS = {
    "gee": GeeResult,
    "ipw_gee": IpwResult,
    "misreport_gee": MisreportResult,
    "mean_covariance_gee": MeanCovarianceResult,
    "count_error_gql": CountErrorResult,
    "gee with categories": CategoricalGeeResult,
    "ipw_gee with categories": CategoricalIpwResult,
    "pool": Pooled,
    "mmrm": MmrmResult,
    "mixed": MixedResult,
    "impute": Imputations,
    "impute().fit": ImputedResult,
}


def members(owner, names):
    """Each name's arguments, with the position of any that may be given by position."""
    for name in (name for name in names if name[0] != "_"):
        value = getattr(owner, name)
        arguments = inspect.signature(value).parameters if inspect.isfunction(value) else {}
        by_position = [key for key, kind in arguments.items() if kind.kind is not kind.KEYWORD_ONLY]
        yield (
            name,
            [
                f"{by_position.index(argument)}:{argument}" if argument in by_position else argument
                for argument in arguments
                if argument != "self"
            ],
        )


def flags(command, name):
    yield name, [flag for one in command.params for flag in (*one.opts, *one.secondary_opts)]
    for part, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{name} {part}")


def interface():
    owners = {
        "longee": (longee, longee.__all__),
        "simulate": (longee.simulate, longee.simulate.__all__),
    }
    owners |= {f"{name}()": (result, dir(result)) for name, result in RESULTS.items()}
    schema = yaml.safe_load(
        (ROOT / "workflow/schemas/config.schema.yaml").read_text(encoding="utf-8")
    )
    return {
        **{
            f"{label}.{name}": given
            for label, one in owners.items()
            for name, given in members(*one)
        },
        **dict(flags(typer.main.get_command(build_app()), "longee")),
        "config": list(schema["properties"]),
        "studies": list(STUDIES),
    }


def test_no_released_name_argument_flag_or_key_is_gone():
    released, current = (
        json.loads((HERE / "interface.json").read_text(encoding="utf-8")),
        interface(),
    )
    assert released.keys() - current.keys() == set()
    gone = {name: set(parts.split()) - set(current[name]) for name, parts in released.items()}
    assert {name: parts for name, parts in gone.items() if parts} == {}


def test_a_synthetic_run_stored_in_format_1_opens_whole():
    folder = HERE / "format1"
    chunks = Manifest.from_json((folder / "run.json").read_text(encoding="utf-8")).chunks["shift"]
    rows = read_chunk(folder / f"{chunks.spans[0]}.parquet", chunks.fingerprint, pc.scalar(True))
    stored = pd.read_csv(folder / "summary.csv").drop(columns="experiment")
    pd.testing.assert_frame_equal(summarise_replicates(rows.to_pandas())[stored.columns], stored)

    fits = folder / "fits.json"
    tables = {name: table.to_dict("list") for name, table in read_fits(fits).items()}
    assert tables == json.loads(fits.read_text(encoding="utf-8"))["tables"]
