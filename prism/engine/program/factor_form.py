"""A risk model as factors and specific variances: ``R'R + diag(d)``."""

import timeit
from math import inf
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from prism.compiler.clock import now
from prism.engine import tuning
from prism.engine.program.task import Task
from prism.model.covariance import square_root
from prism.model.frozen import Array, freeze
from prism.model.risk import DenseRisk, Risk

Form = tuple[Array, Array]

# Accounts share their risk model, and so these.
_known: WeakKeyDictionary[Risk, dict[str, Any]] = WeakKeyDictionary()


def factor_form(risk: DenseRisk, *, specific: bool) -> Form:
    """Exactly the covariance, with no specific variance or with nearly all that it can spare."""
    known, key = _known.setdefault(risk, {}), "split" if specific else "root"
    if key not in known:
        own = freeze(_spare_diagonal(risk)) if specific else risk.axis.zeros
        rest, risky = risk.covariance - np.diag(own), own > 0.0
        if risky.any():  # then the rest is definite, and needs no eigenvalues
            root = np.zeros((risky.sum(), risk.size))
            root[:, risky] = np.linalg.cholesky(rest[np.ix_(risky, risky)]).T
        known[key] = freeze(root if risky.any() else square_root(rest)), own
    return known[key]


class ByAsset(NamedTuple):
    """The form as the discrete search reads it."""

    loadings: Array  # R', of shape (N, k)
    own: Array
    inverse_gram: Array  # of RR'
    exact: bool = True


def by_asset(risk: Risk, deadline: float) -> ByAsset:
    """A dense covariance that there is no time to factorise is replaced by its sketch."""
    known = _known.setdefault(risk, {})
    if "by asset" in known:
        return known["by asset"]
    if not isinstance(risk, DenseRisk):
        root, own, exact = risk.root, risk.own_variance, True
    else:
        exact = "split" in known or _has_time_to_factorise(risk, deadline)
        root, own = factor_form(risk, specific=True) if exact else sketch(risk)
    gram = root @ root.T
    # Factors may depend on one another. Any anchor gives a bound, so a ridge does no harm.
    gram += np.diag(1e-12 * gram.diagonal() + 1e-200)
    form = ByAsset(np.array(root.T, order="C"), own, np.asarray(np.linalg.inv(gram), float), exact)
    return known.setdefault("by asset", form) if exact else form


def _has_time_to_factorise(risk: DenseRisk, deadline: float) -> bool:
    """It cannot be interrupted, so a product of small matrices measures this machine's speed."""
    block = risk.covariance[: tuning.FEW_ASSETS, : tuning.FEW_ASSETS].copy()
    if deadline == inf or len(block) == risk.size:
        return True
    seconds = min(timeit.repeat(lambda: block @ block, number=1, repeat=3))
    return now() + tuning.FACTORING * seconds * (risk.size / len(block)) ** 3 < deadline


def _spare_diagonal(risk: DenseRisk) -> Array:
    """The largest multiple D of ``1 / diag(inverse(Q))`` for which Q - D is semidefinite."""
    spare, risky = np.zeros(risk.size), np.flatnonzero(risk.variance)
    deviation = np.sqrt(risk.variance[risky])
    correlation = risk.covariance[np.ix_(risky, risky)] / np.outer(deviation, deviation)
    factor, failed = dpotrf(correlation) if len(risky) else (correlation, 1)
    if failed:
        return spare
    precision = dpotri(factor)[0]  # its upper triangle
    if precision.diagonal().sum() * tuning.LEAST_EIGENVALUE <= 1.0:
        unhedgeable = np.sqrt(1.0 / precision.diagonal())
        largest = np.linalg.eigvalsh(precision * np.outer(unhedgeable, unhedgeable), "U")[-1]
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
