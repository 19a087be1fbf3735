"""The constants of the discrete search. None can change a status: the checks award that.

They are relative to `Formulation.weight` and `Formulation.slope`. The product of those two is a
typical asset's part in the objective.
"""

# --- The tree -------------------------------------------------------------------------------------
# The default number of branches, for a large account and a small one. The heuristics run again
# after each `BRANCHES`. A branch decides one name, so with few names there are more: the last
# number divided by that of the names.
BRANCHES, SMALL_BRANCHES, NAMES_BRANCHES = 12, 150, 1200
# A violated constraint costs its owner more than a second of search does.
FEASIBILITY_BRANCHES = 800
# With this many factors and rows, as many trades are fractional, and a branch on one gains little.
MANY_MULTIPLIERS = 120
# By default, an account with more assets than this stops at a gap: for a harvest, at this share of
# the account, and for orders, at this share of what whole shares cost.
SMALL_ACCOUNT, HARVEST_GAP, ORDERS_GAP = 40, 1.5e-5, 0.02
# A relative gap that is well within what the checks certify.
CLOSED = 1e-9
# The most numbers in a certificate. Each leaf has one for each asset and each row.
TREE_ENTRIES = 1 << 20

# --- The relaxation -------------------------------------------------------------------------------
# No objective rises by this many times its estimated range, so an ascent ends there.
BIG_M = 20.0
# A trade with no bound is cut off at this many accounts, so that every response is finite.
FARTHEST = 1e3
# The proximal term costs about the temperature over at most this many typical weights.
WIDEST = 4.0
# The first temperature, and the least and the most that a stage of cooling multiplies it by.
FIRST_TEMPERATURE, FASTEST, SLOWEST = 0.02, 0.1, 0.5
# The most stages of cooling or of a dive, and the most Newton steps in each. A root may repeat
# its first few stages.
STAGES, STEPS, DIVE_STEPS, RETRIES = 14, 30, 6, 3
# The share of its squared residual that a step may leave. More accuracy saves no steps.
ACCURACY = 1e-3
# The smoothing error may be this share of the gap or, at the root, of the risk of rounding.
SMOOTHING_SHARE = 0.04
# Python sees Ctrl-C only between compiled calls, so each works on about this many entries a step.
ENTRIES_PER_CALL = 2_000_000
# A fractional trade whose deviation is below this share of a weight is one trade.
INTEGRALITY = 1e-6

# --- The heuristics -------------------------------------------------------------------------------
# A dive fixes this share of the fractional trades at a time, and ignores those with less than
# `MINOR` of the largest variance. Its temperature is a share of the risk of rounding.
DIVE_SHARE, MINOR, DIVE_TEMPERATURE = 0.2, 0.003, 0.005
# An asset has chosen its interval at this share of the mixture.
DECIDED = 0.95
# The moves of each kind that a local search considers, and the supports that it solves in vain.
CORE, PROPOSALS = 96, 24
# In ranking swaps, each asset has at least this curvature, and each constraint is this soft.
RIDGE = 1e-4
# The moves in an ejection chain, the chains in a round, and the rounds.
DEPTH, CHAINS, ROUNDS = 4, 600, 24
# A penalty starts at `RISE` times its multiplier plus this share of a typical slope. It rises by
# that factor in each round, and by its cube if the constraint is violated.
RISE, LEAST_PENALTY = 1.5, 0.1
# Orders that pass a limit by less than this share of the account are feasible: that is rounding.
FEASIBLE = 1e-13
