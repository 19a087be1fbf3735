"""The tolerances that define each status. `scales.py` says what they are relative to."""

# `feasible`: absolute tolerances on the budget and on every other constraint. They are those of
# Ghosh, "Asymmetry PRISM" (2026), whose protocol this project follows.
BUDGET_FEASIBILITY = 1e-4
FEASIBILITY = 1e-6
# A gains budget is also allowed this fraction of the account: a cent in ten million dollars.
GAINS_FEASIBILITY = 1e-9

# `certified`: residuals relative to the data, and the duality gap relative to the objective.
RESIDUAL = 1e-9
GAP = 1e-8

# Large numbers must not hide small ones. A scale that assets share is at most `MAX_RATIO` times
# the smallest in its row or objective. Gross weight counts up to `MAX_LEVERAGE` times the budget.
MAX_RATIO = 1e3
MAX_LEVERAGE = 100.0

# The relative rounding error of a long sum, and of one operation.
ROUNDING = 1e-14
EPSILON = 2.0**-52
# A dense model is accepted if its correlations have no eigenvalue below minus this.
INDEFINITENESS = 1e-10

# A soft constraint that is violated by this fraction of its magnitude counts as exactly active.
ACTIVE = 1e-11

# A slope below this fraction of its magnitude is rounding, so it is not followed to infinity.
ZERO_SLOPE = 1e-11
FARKAS_ZERO_SLOPE = 1e-12
# A trade beyond this many times the account is far. The bound follows such a slope that far.
REACH = 4.0

# A Farkas certificate must show a violation of at least this fraction of its magnitude.
FARKAS_MARGIN = 1e-11
