import pytest

from longee import InputError
from longee.formula.safety import safe_columns


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("y ~ (a + b)**2 - 1", "y a b"),
        ("np.log(y + 1) ~ I(x**2 / 10**3) + sqrt(`z-1`) + Q('w.2')", "y x z-1 w.2"),
        ("I(y == 'ill') ~ C(arm, Treatment('b')) * bs(t, df=4) + C(s, contr.sum)", "y arm s t"),
        (
            "~ lag(y, 2) + I((x > 0) & (x < 3)) + C(g, levels=['a', 'b']) + cr(t, knots=[1e3], df=3)",
            "y x g t",
        ),
    ],
)
def test_documented_transforms_pass(formula, columns):
    assert set(safe_columns(formula, "The formula")) == set(columns.split())


@pytest.mark.parametrize(
    "term",
    [
        "print(x)",
        "{x.__class__}",
        "np.load(x)",
        "I(x.to_csv('out.csv'))",
        "I(x[0])",
        "I((lambda: x)())",
        "I([v for v in x])",
        "I(f'{x}')",
        "C(x, print(1))",
        "C(x, Treatment(print(1)))",
        "C(x, **{'levels': 1})",
        "center(x, _state=1)",
        "np.log(x, x)",
        "I(x + 9**9**9)",
        "I(x + I(9)**I(999999999))",
        "I(x + (1 << 99999999999))",
        "I(x == 'a' * 9999999999)",
        "I([x] * 9999999999)",
        "bs(x, df=10**9)",
        "poly(x, 1e9)",
        "(a + b)**99",
        "*".join("abcdefghijklmnopqrstuvwxyz"),
        "I(" + "-" * 5000 + "x)",
        "x + " * 5000 + "x",
    ],
    ids=lambda term: term[:30],
)
def test_anything_else_is_refused(term):
    with pytest.raises(InputError, match=r"^The formula"):
        safe_columns(f"y ~ {term}", "The formula")
