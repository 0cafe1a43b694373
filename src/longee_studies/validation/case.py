"""A scenario: how the data are drawn, and which fits are compared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

SUBJECTS = 300

Options = Mapping[str, Any]


class Case(NamedTuple):
    """The arguments that draw a scenario's data, and the options of each fit that is compared.

    `fits` go from the least corrected to the most. `holds` says whether the last fit's assumptions
    hold.
    """

    design: Options
    fits: Mapping[str, Options]
    holds: bool = True
