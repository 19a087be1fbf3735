"""The steps of `prism.solve_jointly`, which call both the engine and the checks."""
