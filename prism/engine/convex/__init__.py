"""Convex problems: their reformulation, which method runs, and what follows when one fails.

The *active weights* are ``w - benchmark``. A *soft* constraint may be violated at a cost of its
*penalty* per unit, and a *hard* one may not. A *cap* is a constraint with one upper limit.

Start reading at `reformulation.py`, and then `fallbacks.py`. The types are in `engine/program/`.
"""
