"""The constants that tune the ascent on shared limits, beside those of `engine/tuning.py`."""

# Sweeps after which it stalls. Curved accounts need about ten, and linear ones hundreds.
MOST_SWEEPS = 3000
# The first and the least proximal weight, over `Scales.coarse`.
FIRST_PROXIMAL, LEAST_PROXIMAL = 0.1, 1e-4
# In the Hessian, an asset without curvature, such as cash, gets this share of `Scales.coarse`.
LEAST_CURVATURE = 1e-8
# The first trust radius, over a typical slope, and the factor by which a step changes one.
FIRST_RADIUS, RADIUS_FACTOR = 0.02, 4.0
# Each multiplier is damped by its own slope and by this share of the steepest.
SHARED_DAMPING = 0.02
# Accounts whose factors are multiplied in one call of the BLAS.
HESSIAN_ACCOUNTS = 64
