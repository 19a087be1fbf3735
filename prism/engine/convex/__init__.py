"""Convex problems: their reformulation, which method runs, and what follows when one fails.

Start reading at `reformulation.py`, and then `fallbacks.py`. The types are in `engine/program/`.
"""
