"""The part of a recipe that is common to the models which are fitted by REML."""

from dataclasses import dataclass, replace

from longee.errors import InputError
from longee.estimators.shared.driver import CommonArguments, R, Recipe
from longee.formula.parsing import parse_sides
from longee.inference.covariance import MODEL_BASED, InferenceOptions
from longee.inference.satterthwaite import LEVERAGE_POWERS


@dataclass(frozen=True, kw_only=True)
class RemlRecipe(Recipe[R]):
    takes_random_terms = True

    def inference(self, request: CommonArguments) -> InferenceOptions:
        """The checked `se` and `reference`, with defaults that depend on whether there are clusters."""
        has_clusters = request.cluster is not None
        default_se = "kauermann-carroll" if has_clusters else "kenward-roger"
        options = InferenceOptions.checked(
            default_se if request.se is None else request.se,
            "satterthwaite" if request.reference is None else request.reference,
            request.resamples,
            request.seed,
            has_reml=True,
        )
        if has_clusters and options.se in MODEL_BASED:
            if _has_random_term_for(request.cluster, request.formula):
                return options
            raise InputError(
                f"se={options.se!r} would ignore cluster=, since it takes subjects to be independent. "
                "Leave se out, which gives 'kauermann-carroll', or give the clusters a random term."
            )
        if options.reference != "satterthwaite":
            return options
        if options.se in LEVERAGE_POWERS:
            # These are Satterthwaite's degrees of freedom for a sandwich.
            return replace(options, reference="bell-mccaffrey")
        if has_clusters and request.reference is not None:
            raise InputError(
                f"With cluster=, se={options.se!r} has no Satterthwaite degrees of freedom. Use "
                "reference='t', or se='kauermann-carroll'."
            )
        return replace(options, reference="t") if has_clusters else options


def _has_random_term_for(cluster: object, formula: str) -> bool:
    columns = [cluster] if isinstance(cluster, str) else cluster
    random = parse_sides(formula, "The formula")[1].random
    return isinstance(columns, list | tuple) and any(
        term.group == tuple(columns) for term in random
    )
