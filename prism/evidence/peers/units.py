"""The units in which each comparator is given its programme.

A nearly linear programme takes these solvers several times fewer iterations when weights and
costs are of order one, and a strongly curved one mostly does best as it stands. OSQP gains from
rescaling unless turnover is limited. The choice depends on the programme alone, and is made
before the timer starts.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import prism
from prism.evidence.peers.form import Form, needs_cones, standard_form
from prism.evidence.peers.netting import netted
from prism.evidence.peers.taxed import taxed_forms

PERCENT = 0.01
INTERIOR_POINT = ("PIQP", "Clarabel", "MOSEK")
# The most variables that DAQP is given. Its matrices are dense, and its set-up heeds no limit on
# time. A diagonal Hessian needs no factorisation, and it can then win where few bounds are active.
_MOST_DIAGONAL, _MOST_DENSE = 4_000, 1_200
TOO_LARGE = "the programme has too many variables for a dense solver"


def best_form(problem: prism.Problem, solver: str, every_leg: bool = False) -> Form:
    form = _in_best_units(problem, solver, every_leg)
    return netted(form) if solver in INTERIOR_POINT else form


def forms_to_try(problem: prism.Problem, solver: str) -> list[Form]:
    """OSQP's iterations swing with the units, and no rule foresees which suit an account.

    DAQP's do too. Under factor risk it is fastest with a diagonal Hessian, like the others.
    """
    if solver == "DAQP":
        return _dense_forms(problem)
    if problem.tax is not None:
        forms = taxed_forms(problem)
        return forms + [
            _rescaled(f, PERCENT, 1 / (PERCENT * np.abs(f.linear).mean())) for f in forms
        ]
    best = best_form(problem, solver)
    if solver != "OSQP" or not best.linear.any():
        return [best]
    if best.cost_scale != 1:
        return [best, replace(standard_form(problem), nearly_linear=best.nearly_linear)]
    return [best, _rescaled(best, PERCENT, 1 / float(np.abs(best.linear).mean()))]


def _dense_forms(problem: prism.Problem) -> list[Form]:
    most = _MOST_DIAGONAL if isinstance(problem.risk, prism.FactorRisk) else _MOST_DENSE
    if problem.risk.size > most:
        return []
    forms = [standard_form(problem, dense=True)] if problem.tax is None else taxed_forms(problem)
    if isinstance(problem.risk, prism.DenseRisk) and forms[0].hessian.diagonal().any():
        forms.append(_rescaled(forms[0], 1.0, 1 / forms[0].hessian.diagonal().max()))
    return [form for form in forms if len(form.linear) <= most]


def _in_best_units(problem: prism.Problem, solver: str, every_leg: bool) -> Form:
    form, n = standard_form(problem, solver in ("PIQP", "DAQP"), every_leg), problem.risk.size
    budgeted = any(isinstance(rule, prism.Turnover) for rule in problem.constraints)
    slope = float(np.abs(form.linear).mean())
    nearly_linear = slope > 100 * PERCENT * np.median(form.hessian.diagonal())
    form = replace(form, nearly_linear=bool(nearly_linear))
    dense = isinstance(form.hessian, np.ndarray)
    if needs_cones(problem) or slope == 0:
        return form
    if solver == "OSQP" and (nearly_linear or dense):
        return _rescaled(form, PERCENT, PERCENT / (PERCENT * slope))
    if (solver == "OSQP" and not budgeted) or (solver == "SCS" and (nearly_linear or dense)):
        return _rescaled(form, 1 / n, n / slope)
    if nearly_linear and (solver in ("PIQP", "QPALM") or (solver == "Clarabel" and n > 1000)):
        return _rescaled(form, PERCENT, 1 / (PERCENT * slope))
    return form


def _rescaled(form: Form, unit: float, cost_scale: float) -> Form:
    """Variables in multiples of `unit`, and rows whose largest coefficient is one."""
    equalities, equal_scale = _normalised(form.equalities)
    inequalities, limit_scale = _normalised(form.inequalities)
    return replace(
        form,
        hessian=form.hessian * (unit**2 * cost_scale),
        linear=form.linear * (unit * cost_scale),
        equalities=equalities,
        targets=form.targets * equal_scale / unit,
        inequalities=inequalities,
        row_lower=form.row_lower * limit_scale / unit,
        row_upper=form.row_upper * limit_scale / unit,
        lower=form.lower / unit,
        upper=form.upper / unit,
        to_trades=form.to_trades * unit,
        cost_scale=cost_scale,
    )


def _normalised(rows: Any) -> tuple[Any, NDArray]:
    if rows.shape[0] == 0:
        return rows, np.ones(0)
    largest = abs(rows).max(axis=1).toarray().ravel()
    scale = 1 / np.where(largest > 0, largest, 1.0)
    return (sparse.diags_array(scale) @ rows).tocsc(), scale
