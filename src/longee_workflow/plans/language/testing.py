"""A plan's `testing`: the steps in which its hypotheses are tested, each a family with its procedure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from longee.options import number_between, suggestion
from longee_workflow.plans.language.document import Document, Place
from longee_workflow.plans.language.hypotheses import Hypothesis

LISTED_PROCEDURES = ("bonferroni", "holm", "hochberg", "dunnett")
PROCEDURES = (*LISTED_PROCEDURES, "graph")
# Shares that are written with a few decimals may sum to this much more than 1 by rounding in binary.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class TestingStep:
    """A family of hypotheses, by name, under one of the PROCEDURES. A single one counts as Bonferroni's.

    A graph has `weights`, and a row of `transitions` from each hypothesis, in the order of `names`.
    """

    procedure: str
    names: tuple[str, ...]
    weights: tuple[float, ...] = ()
    transitions: tuple[tuple[float, ...], ...] = ()


def read_testing(
    document: Document, section: object, hypotheses: Sequence[Hypothesis]
) -> tuple[TestingStep, ...]:
    if not hypotheses:
        raise document.error(("testing",), "`testing` needs `hypotheses`.")
    if not (isinstance(section, list) and section):
        problem = "This should be a list of steps, each on a line that starts with `- `."
        raise document.error(("testing",), problem)
    reader = _StepReader(document, {hypothesis.name: hypothesis for hypothesis in hypotheses})
    return tuple(reader.step(step, ("testing", number)) for number, step in enumerate(section))


class _StepReader:
    """Reads the steps in turn, and keeps track of the hypotheses that they have named."""

    def __init__(self, document: Document, hypotheses: Mapping[str, Hypothesis]) -> None:
        self.document = document
        self.hypotheses = hypotheses
        self.tested: set[str] = set()

    def _known(self, name: object, place: Place) -> str:
        if isinstance(name, dict | list) or str(name) not in self.hypotheses:
            problem = (
                f"There is no hypothesis {str(name)[:60]!r}. {suggestion(name, self.hypotheses)}"
            )
            raise self.document.error(place, problem)
        return str(name)

    def _claimed(self, name: object, place: Place) -> str:
        name = self._known(name, place)
        if name in self.tested:
            raise self.document.error(place, f"{name!r} is in `testing` twice.")
        self.tested.add(name)
        return name

    def _in_plan_order(self, names: set[str]) -> tuple[str, ...]:
        """A family in the order of `hypotheses`, so that the order in which it is written changes nothing."""
        return tuple(name for name in self.hypotheses if name in names)

    def step(self, step: object, place: Place) -> TestingStep:
        document = self.document
        if isinstance(step, list):
            problem = (
                f"A family needs its procedure, as in `holm: [{', '.join(map(str, step[:2]))}]`."
            )
            raise document.error(place, problem)
        if not isinstance(step, dict):
            return TestingStep(procedure="bonferroni", names=(self._claimed(step, place),))
        if len(document.mapping(step, place, PROCEDURES)) != 1:
            raise document.error(place, "A step has one procedure. Start the next with `- `.")
        ((procedure, family),) = step.items()
        place = (*place, procedure)
        if procedure == "graph":
            return self._graph(family, place)
        if not (isinstance(family, list) and family):
            raise document.error(
                place, "This should be a list of hypotheses, as in [first, second]."
            )
        names = {self._claimed(name, (*place, number)) for number, name in enumerate(family)}
        if procedure == "dunnett":
            self._check_dunnett([self.hypotheses[name] for name in names], place)
        return TestingStep(procedure=procedure, names=self._in_plan_order(names))

    def _check_dunnett(self, family: Sequence[Hypothesis], place: Place) -> None:
        problem = ""
        if any(hypothesis.is_joint for hypothesis in family):
            problem = "Dunnett's test is of estimates, and a joint test has none."
        elif len({hypothesis.analysis for hypothesis in family}) > 1:
            problem = "Dunnett's test needs hypotheses of one analysis, whose fit gives their correlation."
        elif len({hypothesis.better is None for hypothesis in family}) > 1:
            problem = "For Dunnett's test, give `better` to all of the hypotheses or to none."
        if problem:
            raise self.document.error(place, f"{problem} Holm's has no such need.")

    def _shares(self, section: object, place: Place) -> dict[str, float]:
        """A share for each of some hypotheses. None is negative, and they sum to at most 1."""
        shares = {}
        for name, share in self.document.mapping(section, place).items():
            with self.document.blaming((*place, name)):
                shares[self._known(name, (*place, name))] = number_between("A share", share, 0, 1)
        if sum(shares.values()) > 1 + _ROUNDING:
            problem = f"These sum to {sum(shares.values()):.6g}, and can sum to at most 1."
            raise self.document.error(place, problem)
        return shares

    def _graph(self, section: object, place: Place) -> TestingStep:
        document = self.document
        keys = document.mapping(section, place, ("weights", "transitions"), ["weights"])
        weights = self._shares(keys["weights"], (*place, "weights"))
        if not any(weights.values()):
            raise document.error((*place, "weights"), "Some hypothesis needs a weight above 0.")
        first_places: dict[str, Place] = {name: (*place, "weights", name) for name in weights}
        transitions = {}
        rows = {} if keys.get("transitions") is None else keys["transitions"]
        for name, row in document.mapping(rows, (*place, "transitions")).items():
            row_place = (*place, "transitions", name)
            source = self._known(name, row_place)
            transitions[source] = self._shares({} if row is None else row, row_place)
            if transitions[source].get(source):
                raise document.error((*row_place, name), "A hypothesis cannot lead to itself.")
            for member in (source, *transitions[source]):
                first_places.setdefault(member, row_place)
        names = self._in_plan_order({self._claimed(*pair) for pair in first_places.items()})
        return TestingStep(
            procedure="graph",
            names=names,
            weights=tuple(weights.get(name, 0.0) for name in names),
            transitions=tuple(
                tuple(transitions.get(source, {}).get(name, 0.0) for name in names)
                for source in names
            ),
        )
