"""What a plan's targets are, as far as the plan alone says: their labels, their link and their scale."""

from collections.abc import Mapping
from typing import Any

from longee.analysis.models import ModelDeclaration
from longee.analysis.targets import contrast_scale, joint_label
from longee.choices import USUAL_LINKS, canonical_name

# The name of the target that an analysis itself states.
MAIN_TARGET = "main"

Keys = Mapping[str, Any]


def sides_of(keys: Keys) -> tuple[dict[str, Any], dict[str, Any]]:
    """A contrast's two settings. A column that only the first names is meant for both."""
    return keys["contrast"][0], keys["contrast"][0] | keys["versus"][0]


def label_of(keys: Keys) -> str:
    """The label of a model's target with these keys."""
    if "joint" in keys:
        return joint_label(keys)
    if "term" in keys:
        return keys["term"]
    return " versus ".join(
        ", ".join(f"{column}={value}" for column, value in side.items()) for side in sides_of(keys)
    )


def null_of(keys: Keys) -> float:
    """The value that means no effect, for a target with these keys."""
    return float(contrast_scale(keys) != "difference")


def _spelt_plainly(option: str, value: object) -> str:
    return canonical_name(option, value).casefold().replace("_", "-").replace(" ", "-")


def family_of(model: ModelDeclaration, options: Keys) -> str:
    return _spelt_plainly("family", options.get("family", model.truth_family))


def link_of(model: ModelDeclaration, options: Keys) -> str:
    return _spelt_plainly("link", options.get("link", USUAL_LINKS[family_of(model, options)]))
