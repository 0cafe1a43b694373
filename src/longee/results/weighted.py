"""What a result with inverse probability weights says about them."""

from longee.corrections.weights import MissingnessModel, Weights
from longee.panel.design import Design


def weight_details(weights: Weights) -> dict[str, str]:
    facts = weights.summary()
    capped = f", {facts['capped']} capped" if facts["capped"] else ""
    certain = f"{weights.certain} visits lie in groups where none was missed, and add no weight"
    return {
        **({"Zero hazard": certain} if weights.certain else {}),
        "Weights": f"{facts['min']:.3g} to {facts['max']:.3g}{capped}",
        "Effective sample size": (
            f"{facts['effective_sample_size']:.0f} of {facts['observed']} responses"
        ),
    }


def weight_designs(model: MissingnessModel | None) -> list[Design]:
    return [] if model is None or model.design is None else [model.design]
