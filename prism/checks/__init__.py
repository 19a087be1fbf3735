"""Judges an answer from inputs and outputs alone, in plain NumPy. Private to `prism`.

Throughout, ``w`` is the weights, ``x = w - holdings`` the trades, and ``y`` the multipliers. The
covariance Q is a diagonal D, the risk model's `own_variance`, plus a semidefinite remainder. The
*magnitude* of a sum is the sum of its terms' absolute values, which bounds its rounding error.
Of a `Problem`, `ceiling` is the upper bound after wash sales, `unit` the size of a whole portfolio,
and `largest` each field's largest absolute value. A *cap* is a constraint with one upper limit.

Start at `judge.py` for a portfolio, and at `certificates.py` for a problem without an optimum.
"""
