"""Newton's method on the multipliers of the limits that accounts share. Start at `ascent.py`."""
