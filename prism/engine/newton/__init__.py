"""A proximal-point method, whose subproblems are solved by Newton's method on their duals.

The objective is separable but for the k factors of the risk. With ``f = factors @ (w - benchmark)``
as k more constraints, the Lagrangian separates by asset, and the dual has one variable for each
factor and constraint, however many assets there are. Start reading at `loop.py`.
"""
