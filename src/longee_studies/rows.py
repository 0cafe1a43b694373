"""Names for rows that come from `itertuples`, whose attributes a type checker cannot know."""

from typing import Any, TypeAlias

# A number that a paper prints: a row of `Results.printed`, with each column as text.
PrintedRow: TypeAlias = Any
# The performance measures of one method and term in one scenario, as `Results.cell` returns them.
SummaryRow: TypeAlias = Any
