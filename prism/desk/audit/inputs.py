"""An account's exact inputs as blobs, and back.

A problem is a JSON document that names its arrays, rules and risk model by digest, so its own
digest covers all of them, and whatever accounts share is stored once.
"""

import json
import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from prism.desk.audit.blobs import (
    Blobs,
    BlobSource,
    RecentArrays,
    decode_array,
    encode_array,
    exact,
    put,
    to_json,
)
from prism.model.constraints import (
    Constraint,
    Exposure,
    Leverage,
    LinearRule,
    Policy,
    ScaledSum,
    TrackingError,
    Turnover,
    Volatility,
)
from prism.model.discrete_rules import GainsBudget, MaxNames
from prism.model.errors import InputError
from prism.model.frozen import Array, Flags
from prism.model.problem import Problem
from prism.model.risk import DenseRisk, FactorRisk, Risk
from prism.model.shared import share
from prism.model.trading import Trading

# Listed here, not taken from the model: they are part of the stored format.
_VECTORS = (
    "holdings",
    "benchmark",
    "expected_return",
    "buy_cost",
    "sell_cost",
    "impact",
    "lower",
    "upper",
)
_SCALARS = ("risk_aversion", "return_weight", "ridge")
# Since format 2, and stored only where they are not zero.
_OPTIONAL_VECTORS = ("short_cost", "min_holding")
_KINDS: dict[str, Any] = {
    "exposure": Exposure,
    "policy": Policy,
    "turnover": Turnover,
    "leverage": Leverage,
    "tracking_error": TrackingError,
    "volatility": Volatility,
    "names": MaxNames,
    "gains": GainsBudget,
}
_MOST_INLINE = 32
_CSR_PARTS = ("data", "indices", "indptr")


_Part = TypeVar("_Part")


def _known_kind(kind: str) -> str:
    if kind not in _KINDS:
        raise InputError(f"the audit knows no rule of the kind {kind!r}")
    return kind


def plain_labels(labels: Any) -> list[str | int] | None:
    if labels is None:
        return None
    return [label if type(label) in (str, int) else str(label) for label in labels.tolist()]


def per_row(blobs: Blobs, values: Array) -> list[float | str] | str:
    """One number for each row of a rule: in the document if they are few, and else by digest."""
    if len(values) > _MOST_INLINE:
        return put(blobs, encode_array(values))
    return [exact(value) for value in values.tolist()]


class Packer:
    """Turns problems into blobs. Threads may share one."""

    def __init__(self) -> None:
        self._arrays = RecentArrays()
        self._shared: WeakKeyDictionary[Any, tuple[str, Blobs]] = WeakKeyDictionary()
        self._packing_risk = threading.Lock()

    def problem(
        self,
        blobs: Blobs,
        problem: Problem,
        trading: Trading | None = None,
        breaches: str = "accept",
        gap: float | None = None,
        value: float | None = None,
        losses: Flags | None = None,
    ) -> str:
        """Add everything that defines an account to `blobs`, and return the digest of it all."""
        document: dict[str, Any] = {"risk": self.risk(blobs, problem.risk)}
        for name in _SCALARS:
            document[name] = getattr(problem, name)
        budget = problem.budget
        document["budget"] = list(map(exact, budget)) if isinstance(budget, tuple) else budget
        for name in (*_VECTORS, *filter(problem.largest.get, _OPTIONAL_VECTORS)):
            document[name] = self._arrays.put(blobs, getattr(problem, name))
        document["constraints"] = [
            self._once(blobs, rule, self._rule) for rule in problem.constraints
        ]
        for name, terms in (("tax", problem.tax), ("trading", trading)):
            document[name] = terms and self._named(blobs, terms.to_arrays(problem.risk.axis))
        if breaches != "accept":
            document["breaches"] = breaches
        if gap is not None:
            document["gap"] = exact(gap)
        if value is not None:
            document["value"] = value
        if losses is not None:
            document["losses"] = self._arrays.put(blobs, losses)
        return put(blobs, to_json(document))

    def _named(self, blobs: Blobs, arrays: dict[str, Any]) -> dict[str, str]:
        return {name: self._arrays.put(blobs, np.asarray(arrays[name])) for name in sorted(arrays)}

    def risk(self, blobs: Blobs, risk: Risk) -> str:
        with self._packing_risk:
            return self._once(blobs, risk, self._risk)

    def _once(self, blobs: Blobs, part: Any, describe: Callable[[Blobs, Any], Any]) -> str:
        known = self._shared.get(part)
        if known is None:
            own: Blobs = {}
            known = self._shared[part] = put(own, to_json(describe(own, part))), own
        blobs.update(known[1])
        return known[0]

    def _risk(self, blobs: Blobs, risk: Any) -> dict[str, Any]:
        names = ("loadings", "specific_variance", "factor_covariance")
        document: dict[str, Any] = {
            "kind": "dense" if isinstance(risk, DenseRisk) else "factor",
            "assets": put(blobs, to_json(plain_labels(risk.assets))),
        }
        for name in ("covariance",) if isinstance(risk, DenseRisk) else names:
            array = getattr(risk, name)
            document[name] = None if array is None else self._arrays.put(blobs, array)
        return document

    def _rule(self, blobs: Blobs, rule: Constraint) -> dict[str, Any]:
        document: dict[str, Any] = {"kind": _known_kind(rule.kind), "name": rule.name}
        if rule.penalty is not None:
            document["penalty"] = rule.penalty
        if not isinstance(rule, LinearRule):
            document["limit"] = exact(rule.row_limits[0, 1])
            if isinstance(rule, ScaledSum):
                document["scale"] = self._arrays.put(blobs, rule.scale)
            return document
        matrix: Any
        if isinstance(rule.matrix, np.ndarray):
            matrix = self._arrays.put(blobs, rule.matrix)
        else:
            matrix = [self._arrays.put(blobs, getattr(rule.matrix, part)) for part in _CSR_PARTS]
        rows = plain_labels(rule.row_axis.labels)
        return document | {
            "shape": [int(size) for size in rule.matrix.shape],
            "rows": put(blobs, to_json(rows)) if rows and len(rows) > _MOST_INLINE else rows,
            "matrix": matrix,
            "lower": per_row(blobs, rule.lower),
            "upper": per_row(blobs, rule.upper),
        }


class Rebuilt:
    """The parts of problems that were last rebuilt, so that accounts share them again.

    Risk models, which are slow to rebuild, are looked for in `models` too.
    """

    def __init__(self, models: "Rebuilt | None" = None) -> None:
        self._models = models
        self._parts: dict[str, OrderedDict[Any, Any]] = {}
        self._lock = threading.RLock()

    def get(self, kind: str, most: int, key: Any, build: Callable[[], _Part]) -> _Part:
        with self._lock:
            parts = self._parts.setdefault(kind, OrderedDict())
            if key not in parts:
                models = self._models if kind == "risk" else None
                parts[key] = models.get(kind, most, key, build) if models else build()
            parts.move_to_end(key)
            if len(parts) > most:
                parts.popitem(last=False)
            return parts[key]


class Unpacker:
    """Rebuilds problems through their public constructors, which validate them again.

    Without `recheck`, a dense covariance is taken to be semidefinite.
    """

    def __init__(
        self, source: BlobSource, *, recheck: bool = True, rebuilt: Rebuilt | None = None
    ) -> None:
        self._source, self._recheck, self._rebuilt = source, recheck, rebuilt or Rebuilt()

    def document(self, digest: str) -> Any:
        return json.loads(self._source[digest])

    def array(self, digest: str | None) -> Any:
        return None if digest is None else decode_array(self._source[digest])

    def per_row(self, stored: list[float | str] | str) -> Array:
        return self.array(stored) if isinstance(stored, str) else np.array(stored, float)

    def labels(self, risk: str) -> Any:
        """The assets of a risk model as a pandas Index, or None."""
        return self._rebuilt.get("labels", 8, risk, partial(self._labels, risk))

    def problem(self, digest: str) -> Problem:
        document = self.document(digest)
        model, budget = document["risk"], document["budget"]
        risk = self._rebuilt.get("risk", 4, model, partial(self._risk, model))
        tax = None
        if document["tax"] is not None:
            from prism.model.tax import Tax

            tax = Tax.from_arrays(self._named(document["tax"]), risk.axis)
        vectors = (*_VECTORS, *filter(document.__contains__, _OPTIONAL_VECTORS))
        fields: dict[str, Any] = {name: self._vector(document[name]) for name in vectors}
        fields["budget"] = tuple(map(float, budget)) if isinstance(budget, list) else budget
        return Problem(
            risk,
            tax=tax,
            constraints=[
                self._rebuilt.get("rule", 32, (rule, model), partial(self._rule, rule))
                for rule in document["constraints"]
            ],
            **{name: document[name] for name in _SCALARS},
            **fields,
        )

    def breaches(self, digest: str) -> str:
        """Whether orders that break a rule were to be accepted or rejected."""
        return self.document(digest).get("breaches", "accept")

    def gap(self, digest: str) -> float | None:
        """The gap at which the discrete searches were to end."""
        gap = self.document(digest).get("gap")
        return None if gap is None else float(gap)

    def value(self, digest: str) -> float | None:
        """What an account that may be linked to others is worth."""
        return self.document(digest).get("value")

    def losses(self, digest: str) -> Flags | None:
        """The assets that a linked account without lots holds below their average cost."""
        flags = self.array(self.document(digest).get("losses"))
        return None if flags is None else flags.astype(bool)

    def _vector(self, digest: str) -> Array:
        return self._rebuilt.get("vector", 32, digest, lambda: share(self.array(digest)))

    def trading(self, digest: str, problem: Problem) -> Trading | None:
        """The trading terms that were stored with a problem."""
        terms = self.document(digest)["trading"]
        return terms and Trading.from_arrays(self._named(terms), problem.risk.axis)

    def _named(self, digests: dict[str, str]) -> dict[str, Any]:
        return {name: self.array(digest) for name, digest in digests.items()}

    def _labels(self, risk_digest: str) -> Any:
        labels = self.document(self.document(risk_digest)["assets"])
        if labels is None:
            return None
        import pandas as pd

        return pd.Index(labels)

    def _risk(self, digest: str) -> Risk:
        document, assets = self.document(digest), self.labels(digest)
        if document["kind"] == "dense":
            covariance = _labelled(self.array(document["covariance"]), assets, assets)
            return DenseRisk(covariance, assume_psd=not self._recheck)
        return FactorRisk(
            _labelled(self.array(document["loadings"]), assets, None),
            self.array(document["specific_variance"]),
            self.array(document["factor_covariance"]),
        )

    def _rule(self, digest: str) -> Constraint:
        document = self.document(digest)
        kind = _KINDS[_known_kind(document["kind"])]
        options = {key: document[key] for key in ("name", "penalty") if key in document}
        if not issubclass(kind, LinearRule):
            if "scale" in document:
                options["scale"] = self.array(document["scale"])
            return kind(float(document["limit"]), **options)
        if isinstance(document["matrix"], str):
            matrix = self.array(document["matrix"])
        else:
            from scipy.sparse import csr_array

            matrix = csr_array(tuple(map(self.array, document["matrix"])), document["shape"])
            matrix.check_format()
        sides = ("upper",) if kind is Policy else ("lower", "upper")
        rows = document["rows"]
        options["row_names"] = self.document(rows) if isinstance(rows, str) else rows
        return kind(matrix, *(self.per_row(document[side]) for side in sides), **options)


def _labelled(matrix: Any, rows: Any, columns: Any) -> Any:
    if rows is None:
        return matrix
    import pandas as pd

    return pd.DataFrame(matrix, index=rows, columns=columns, copy=False)
