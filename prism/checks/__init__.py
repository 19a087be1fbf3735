"""Judges an answer from inputs and outputs alone, in plain NumPy. Private to `prism`.

Throughout, ``w`` is the weights, ``x = w - holdings`` the trades, and ``y`` the multipliers. The
covariance Q is a diagonal D, the risk model's `own_variance`, plus a semidefinite remainder. The
*magnitude* of a sum is the sum of its terms' absolute values, which bounds its rounding error.
The *active weights* are ``w - benchmark``. A *cap* is a constraint with one upper limit. A *soft*
constraint may be violated at a cost of `penalty` per unit, and a *hard* one may not. Each reads
``lower <= A q(w) <= upper``, where q acts on each asset alone (`kinds.py`). *Names* are the assets
held, and *gains* the capital gains realised.

A *lot* is a part of a holding with its own tax rate. A *wash sale*, which is forbidden, sells at a
loss while buying the same or an identical asset. *Orders* are trades in the sizes that a `Grid`
allows. Of a `Problem`, `ceiling` is the upper bound after wash sales, `largest` each field's
largest absolute value, and `unit` the size of a whole portfolio: 1 if weights are fractions of it.

The tests of a convex problem's optimum also take many problems at once: a `Stack`, whose numbers
are arrays and whose vectors are columns (`prism.model.columns`).

Start at `judge.py` for a portfolio, at `certificates.py` for a problem without an optimum, and at
`joint.py` for accounts that share limits.
"""
