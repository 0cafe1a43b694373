"""A scenario: how the data are drawn, and which fits are compared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

SUBJECTS = 300

Options = Mapping[str, Any]


class Case(NamedTuple):
    """`fits` go from the least corrected to the most. Where `holds`, the last one's assumptions do."""

    design: Options
    fits: Mapping[str, Options]
    holds: bool = True
