"""The ledger's verdicts. The workflow reads this at every start, so it imports nothing heavy."""

from typing import Literal

Verdict = Literal[
    "reproduced", "explained", "differs", "inconclusive", "needs-real-data", "unreadable"
]

MEANINGS: dict[Verdict, str] = {
    "reproduced": "The paper as written gives it, in a test that could have failed.",
    "explained": "It differs as written, and matches under a reading: a named departure from "
    "the text, declared for a whole table.",
    "differs": "It matches in neither way. The note gives the cause or the step in which it arises, "
    "or says that it is unknown.",
    "inconclusive": "The test cannot decide: its tolerance is wide, it has fewer replicates than "
    "the paper, or a statement is within Monte Carlo error of going the other way.",
    "needs-real-data": "It is printed for a data set of which this run has only a synthetic stand-in.",
    "unreadable": "Our extracted copy of the text has lost the setting that the number belongs to. "
    "That is no fault of the paper.",
}
