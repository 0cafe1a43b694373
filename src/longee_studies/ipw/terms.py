"""The names that the paper's example uses."""

# Each model column, and what the paper calls it.
TERMS = {"Intercept": "intercept", "gender": "gender", "vita": "vitamin A", "age": "age"}
CORRELATIONS = ("one-dependent", "exchangeable")
FORMULA = "response ~ gender + vita + age"
MASKED = 50
