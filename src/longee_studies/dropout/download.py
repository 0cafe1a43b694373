"""Fetching the public copy of Kenward's cattle, which only the target download_cattle does."""

import logging
import tempfile
from pathlib import Path

import pandas as pd
import pooch

from longee.errors import InputError
from longee.output.atomic import write_atomically

CATTLE_URL = (
    "https://raw.githubusercontent.com/kwstat/agridat/"
    "5919e3fb126c9c6da48946d0e8648d410dbddc53/data/kenward.cattle.txt"
)
CATTLE_SHA256 = "3ab55c0444c4a7c2a415aa2d7f92d47f451e4caeb0783b28566802444a719b2e"


def download_cattle(url: str, sha256: str, output: Path) -> None:
    """Write agridat's `kenward.cattle` in the columns that `data_dir` expects."""
    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(timeout=60)
    with tempfile.TemporaryDirectory(prefix="longee") as folder:
        try:
            fetched = pooch.retrieve(url, sha256, "cattle.txt", folder, downloader=downloader)
        except OSError as error:
            raise InputError(
                f"Could not download {url}: {error}\nNothing was written. Try again, or give the "
                "address of a copy with --config cattle_url=ADDRESS."
            ) from error
        except ValueError as error:
            raise InputError(
                f"{url} is not the expected file, whose SHA-256 is {sha256}. Nothing was written."
            ) from error
        source = pd.read_csv(fetched, sep="\t")
    table = pd.DataFrame(
        {
            # The animals are A1 to A60. As numbers they sort in that order, which settles ties.
            "id": source["animal"].str.removeprefix("A").astype(int),
            "day": source["day"],
            "group": source["trt"],
            "weight": source["weight"],
        }
    )
    write_atomically(
        output, table.sort_values(["id", "day"]).to_csv(index=False, lineterminator="\n")
    )
