"""Checking the workflow's configuration against its schema."""

from collections.abc import Mapping
from typing import Any

from longee.options import suggestion
from longee_workflow.pipeline.worker import skip_iri_grammar


def checked_config(config: Mapping[str, object], schema: Mapping[str, Any]) -> dict[str, Any]:
    """The configuration with the schema's defaults filled in, or an error that names the key."""
    skip_iri_grammar()
    import jsonschema

    keys = schema["properties"]
    for key in config:
        if key not in keys:
            raise ValueError(f"{key!r} is not a known key. {suggestion(key, keys)}")
    # On the command line, Snakemake leaves these words as text.
    words = {"true": True, "false": False, "null": None}
    stated = {
        key: words.get(value, value) if isinstance(value, str) else value
        for key, value in config.items()
    }
    complete = {key: rule["default"] for key, rule in keys.items()} | stated
    for error in jsonschema.Draft202012Validator(schema).iter_errors(complete):
        raise ValueError(f"{error.path[0]}: {error.message}.")
    return complete
