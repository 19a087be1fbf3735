"""Estimates multipliers for weights that came without any. The other checks judge them as usual.

They are the multipliers of a local model of the problem, in steps away from the given weights.
"""
