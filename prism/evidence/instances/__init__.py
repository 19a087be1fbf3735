"""The problems that the experiments solve, each determined by its seed and the market data."""
