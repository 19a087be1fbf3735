"""A dense covariance as factors and specific variances: ``R'R + diag(d)``."""

from weakref import WeakKeyDictionary

import numpy as np

from prism.engine import tuning
from prism.engine.program.task import Task
from prism.model.covariance import square_root
from prism.model.frozen import Array, freeze
from prism.model.risk import DenseRisk

Form = tuple[Array, Array]

# Accounts share their risk model, and so these.
_known: WeakKeyDictionary[DenseRisk, dict[str, Form]] = WeakKeyDictionary()


def factor_form(risk: DenseRisk, *, specific: bool) -> Form:
    """Exactly the covariance, with no specific variance or with nearly all that it can spare."""
    known, key = _known.setdefault(risk, {}), "split" if specific else "root"
    if key not in known:
        own = freeze(_spare_diagonal(risk)) if specific else risk.axis.zeros
        known[key] = freeze(square_root(risk.covariance - np.diag(own))), own
    return known[key]


def _spare_diagonal(risk: DenseRisk) -> Array:
    """The largest multiple D of ``1 / diag(inverse(Q))`` for which Q - D is semidefinite."""
    spare, risky = np.zeros(risk.size), np.flatnonzero(risk.variance)
    deviation = np.sqrt(risk.variance[risky])
    correlation = risk.covariance[np.ix_(risky, risky)] / np.outer(deviation, deviation)
    values, vectors = np.linalg.eigh(correlation)
    if len(risky) and values[0] >= tuning.LEAST_EIGENVALUE:
        precision = (vectors / values) @ vectors.T
        unhedgeable = np.sqrt(1.0 / precision.diagonal())
        largest = np.linalg.eigvalsh(precision * np.outer(unhedgeable, unhedgeable))[-1]
        spare[risky] = tuning.SPECIFIC_SHARE / largest * (unhedgeable * deviation) ** 2
    return spare


def sketch(risk: DenseRisk) -> Form:
    """Roughly the covariance, with its diagonal: a Nystrom sketch from a sample of its rows."""
    known, variance = _known.setdefault(risk, {}), risk.variance
    rank = tuning.SKETCH_RANK
    if "sketch" not in known:
        sample = slice(None, None, -(-risk.size // (tuning.SKETCH_ROWS * rank + 16)))
        rows = risk.covariance[sample]
        probes = rows[:: max(1, len(rows) // rank), sample][:rank]
        probes = probes / np.where(variance[sample] > 0.0, variance[sample], 1.0)
        probed = probes @ rows
        values, vectors = np.linalg.eigh(probed[:, sample] @ probes.T)
        kept = values > 1e-12 * values.max(initial=0.0)
        factors = (vectors[:, kept] / np.sqrt(values[kept])).T @ probed
        unexplained = variance - np.einsum("ki,ki->i", factors, factors)
        specific = np.maximum(unexplained, tuning.SKETCH_SPECIFIC * variance)
        known["sketch"] = freeze(factors), freeze(specific)
    return known["sketch"]


def _under(task: Task, factors: Array, specific: Array) -> Task:
    assert task.dense is not None
    program, owner = task.program, task.dense.owner
    if owner is not None:
        factors, specific = freeze(factors.take(owner, axis=1)), freeze(specific[owner])
    costs, rows = program.costs._replace(specific=specific), program.rows._replace(factors=factors)
    return Task(program._replace(costs=costs, rows=rows), task.unit)


def as_factors(task: Task) -> Task:
    """The same task under factor risk."""
    if task.dense is None:
        return task
    # Two legs of one asset cannot each have its specific variance.
    return _under(task, *factor_form(task.dense.risk, specific=task.dense.owner is None))


def sketched(task: Task) -> Task:
    """A task under dense risk, roughly, with few factors."""
    assert task.dense is not None
    return _under(task, *sketch(task.dense.risk))
