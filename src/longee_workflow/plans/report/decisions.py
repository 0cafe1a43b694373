"""A trial's hypotheses and their decisions, in words."""

from collections.abc import Iterator, Sequence

from longee_workflow.plans.language.hypotheses import Hypothesis
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.testing import TestingStep
from longee_workflow.plans.report.effects import Effect
from longee_workflow.plans.report.wording import in_words
from longee_workflow.plans.results.rounding import p_text
from longee_workflow.plans.results.trial_decisions import TrialDecision

PROCEDURE_NAMES = {
    "bonferroni": "Bonferroni's procedure",
    "holm": "Holm's procedure",
    "hochberg": "Hochberg's procedure",
    "dunnett": "Dunnett's test",
    "graph": "a graphical procedure",
}


def _margin(hypothesis: Hypothesis) -> str:
    kind = "a limit for the ratio" if hypothesis.is_ratio else "a margin"
    return f"{kind} of {hypothesis.margin:g}"


def _finding(decision: TrialDecision, effect: Effect) -> str:
    hypothesis = decision.hypothesis
    if hypothesis.is_joint:
        return (
            "the levels differ"
            if decision.is_rejected
            else "no difference between the levels is shown"
        )
    if hypothesis.margin is not None:
        if decision.is_rejected:
            return f"non-inferior, by {_margin(hypothesis)}"
        return f"non-inferiority is not shown, for {_margin(hypothesis)}"
    if hypothesis.better is not None:
        finding = "superior" if decision.is_rejected else "superiority is not shown"
        return f"{finding}, where {hypothesis.better} is better"
    if not decision.is_rejected:
        return "no difference is shown"
    side = "lower" if decision.target.number("estimate") < hypothesis.null else "higher"
    if effect.target.compares_sides:
        control, other = (effect.side_name(side["setting"]) for side in effect.target.sides)
        return f"a difference is shown, {side} with {other} than with {control}"
    return f"a difference is shown, with the {effect.scale} {side} than {effect.null(hypothesis.null):g}"


def verdict(plan: Plan, decision: TrialDecision, effect: Effect) -> str:
    """What was decided of one hypothesis, as words that follow its name."""
    if decision.target.failure:
        return "not rejected, since its fit failed"
    if not decision.is_reached:
        return "not tested, since an earlier step failed"
    is_exploratory = bool(plan.testing) and decision.step is None
    return _finding(decision, effect) + (" (exploratory)" if is_exploratory else "")


def shown_p_values(decision: TrialDecision) -> dict[str, str]:
    """A decision's p-value and its adjusted one, as text. Those of a one-sided hypothesis are one-sided."""
    if decision.target.failure:
        return {"p_value": "", "adjusted": ""}
    p_value = p_text(decision.p_value)
    adjusted = p_text(decision.adjusted_p_value)
    if decision.hypothesis.better is not None:
        p_value = p_text(decision.one_sided_p)
        # Doubling stopped at 1.
        adjusted = (
            p_text(decision.adjusted_p_value / 2) if decision.adjusted_p_value < 1 else "≥0.50"
        )
    return {"p_value": p_value, "adjusted": adjusted if decision.step else ""}


def _step_in_words(step: TestingStep) -> str:
    names = in_words(f"“{name}”" for name in step.names)
    return names if len(step.names) == 1 else f"{names}, by {PROCEDURE_NAMES[step.procedure]}"


def _graph_in_words(step: TestingStep) -> str:
    weights = in_words(
        f"{weight:.4g} for “{name}”" for name, weight in zip(step.names, step.weights, strict=True)
    )
    transitions = [
        f"{share:.4g} from “{source}” to “{name}”"
        for source, row in zip(step.names, step.transitions, strict=True)
        for name, share in zip(step.names, row, strict=True)
        if share
    ]
    passes = f"the transitions {in_words(transitions)}" if transitions else "no transitions"
    return f"The graph had the weights {weights}, and {passes}."


def testing_in_words(
    plan: Plan, hypotheses: Sequence[Hypothesis], testing: Sequence[TestingStep]
) -> Iterator[str]:
    """Sentences on how these hypotheses of the plan were tested, in these steps."""
    sides = {hypothesis.better is None for hypothesis in hypotheses}
    two_sided = f"two-sided at {100 * plan.alpha:g}%"
    one_sided = f"one-sided at {50 * plan.alpha:g}%"
    if len(sides) > 1:
        yield f"Tests were {one_sided} where a hypothesis names the better side, and otherwise {two_sided}."
    else:
        yield f"Tests were {two_sided if True in sides else one_sided}."
    if len(testing) > 1:
        steps = "; ".join(
            f"({number}) {_step_in_words(step)}" for number, step in enumerate(testing, 1)
        )
        yield f"They were made in this order, stopping at the first step that was not all rejected: {steps}."
    elif testing and len(testing[0].names) > 1:
        yield f"The family of hypotheses was {_step_in_words(testing[0])}."
    yield from (_graph_in_words(step) for step in testing if step.procedure == "graph")
    if not plan.testing and len(hypotheses) > 1:
        yield "No test was adjusted for the number of hypotheses."
    elif plan.testing and len(hypotheses) > sum(len(step.names) for step in testing):
        yield "The other hypotheses were exploratory, and their tests were not adjusted."
