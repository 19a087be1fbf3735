"""What the kernel asks of a device and of a problem."""

LEAST_CAPABILITY = 7, 0
MOST_ROWS = 128  # factors and constraints whose multipliers fit in shared memory
