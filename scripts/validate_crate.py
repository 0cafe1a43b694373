"""Check an unpacked artifact against the Workflow Run RO-Crate profile, without the network.

It runs in the environment that .ci/run builds from the dependency group `crate`.
"""

import io
import json
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import requests
from rocrate_validator import models, services
from rocrate_validator.utils.http import HttpRequester
from urllib3 import HTTPResponse

CONTEXT = "https://w3id.org/ro/crate/1.1/context"


def refuse_the_network(event: str, arguments: tuple[object, ...]) -> None:
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise SystemExit(f"The validator tried to use the network: {arguments}")


def cache_the_context() -> None:
    """Offline, the validator reads only its cache, so that is given rocrate's copy."""
    content = (files("rocrate") / "data" / "ro-crate.jsonld").read_bytes()
    if json.loads(content)["@id"] != CONTEXT:
        sys.exit("This release of rocrate does not carry the RO-Crate 1.1 context.")
    headers = {"Content-Type": "application/ld+json"}
    raw = HTTPResponse(
        io.BytesIO(content), headers, 200, preload_content=False, request_url=CONTEXT
    )
    request = requests.Request("GET", CONTEXT).prepare()
    response = requests.adapters.HTTPAdapter().build_response(request, raw)
    HttpRequester().session.cache.save_response(response)


sys.addaudithook(refuse_the_network)
with tempfile.TemporaryDirectory() as folder:
    settings = services.ValidationSettings(
        rocrate_uri=sys.argv[1],
        profile_identifier="workflow-run-crate-0.5",
        requirement_severity=models.Severity.REQUIRED,
        offline=True,
        cache_path=Path(folder, "cache"),
    )
    cache_the_context()
    result = services.validate(settings)
problems = [f"{issue.check.identifier}: {issue.message}" for issue in result.get_issues()]
problems += [f"{check.identifier} was skipped." for check in result.skipped_checks]
print(f"{len(result.executed_checks)} checks ran.")
sys.exit("\n".join(problems) or None)
