"""Keeping text as text in formats that would otherwise act on it."""

import re

import pandas as pd

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")

_GREEK = {"α": "alpha", "β": "beta", "γ": "gamma", "λ": "lambda", "π": "pi", "ρ": "rho"}
_GREEK |= {"σ": "sigma", "φ": "phi", "×": "times", "±": "pm", "≤": "leq", "≥": "geq"}
_LATEX = str.maketrans(
    {character: rf"\{character}" for character in "&%$#_{}"}
    | {character: rf"\ensuremath{{\{name}}}" for character, name in _GREEK.items()}
    | {character: rf"\textsubscript{{{digit}}}" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"²": r"\textsuperscript{2}", "†": r"\dag{}", "‡": r"\ddag{}", "−": "$-$", "\n": " "}
)


def latex_text(text: str) -> str:
    return text.translate(_LATEX)


def _spreadsheet_text(cell: object) -> object:
    """The cell, with an apostrophe before any text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def spreadsheet_csv(table: pd.DataFrame, float_format: str | None = None) -> str:
    """CSV without the index, in which no text cell can run as a spreadsheet formula."""
    safe = table.rename(columns=_spreadsheet_text)
    for name in safe.columns:
        if safe[name].dtype.kind == "O":
            safe[name] = safe[name].map(_spreadsheet_text)
    return safe.to_csv(index=False, lineterminator="\n", float_format=float_format)
