"""The ledger's verdicts. The workflow reads this at every start, so it imports nothing heavy."""

from typing import Literal

Verdict = Literal[
    "reproduced", "explained", "differs", "inconclusive", "needs-real-data", "unreadable"
]

# What the column `cause` holds for a difference that nothing we tried accounts for.
UNKNOWN = "unknown"

MEANINGS: dict[Verdict, str] = {
    "reproduced": "The paper as written gives it, in a test that could have failed.",
    "explained": "It differs as written, and matches under a reading: a named departure from "
    "the text, declared for a whole table.",
    "differs": "It matches in neither way. Its cause is named if one accounts for the size of the "
    "difference, and is otherwise unknown.",
    "inconclusive": "The test cannot decide: its tolerance is wide, it has fewer replicates than "
    "the paper, a statement is within Monte Carlo error of going the other way, or we inferred the "
    "number's place in its table from its value.",
    "needs-real-data": "It is printed for a data set of which this run has only a synthetic stand-in.",
    "unreadable": "Our extracted copy of the text has lost the setting that the number belongs to. "
    "That is no fault of the paper.",
}
