"""Shows which problems `solve_many` solves one at a time."""

import pytest

import prism
from prism import many


@pytest.fixture
def alone(monkeypatch):
    """The problems that went to `solve`."""
    seen = []

    def solve(problem, *arguments, **keywords):
        seen.append(problem)
        return prism.solve(problem, *arguments, **keywords)

    monkeypatch.setattr(many, "solve", solve)
    return seen
