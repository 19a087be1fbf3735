"""Every call in the guide's table of other libraries' models, and the tutorial on backtests."""

import re
import socket
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import prism
from tests.test_project import blocks

PAGE = (Path(__file__).parent.parent / "book/guide/other-libraries.md").read_text(encoding="utf-8")
CALLS = dict(re.findall(r"^\| (.+) \| `((?:[PCM]|max_sharpe)\(.*)` \|$", PAGE, re.MULTILINE))

N = 12
rng = np.random.default_rng(7)
loadings, specific = rng.normal(0.08, 0.08, (N, 3)), rng.uniform(0.02, 0.08, N)
root = np.vstack([loadings.T, np.diag(np.sqrt(specific))])
mu, w0, wb = rng.normal(0.06, 0.05, N), *rng.dirichlet(np.full(N, 3.0), 2)
F, low, high = np.eye(3)[:, np.arange(N) % 3], 0.3, 0.36
b, s, rho = rng.uniform(0.005, 0.03, (3, N))
g, k, rf, vol, te, target, L, T = 1.5, 0.004, 0.02, 0.16, 0.02, 0.09, 0.8, 0.4
z = 0.07

w = cp.Variable(N)
variance, deviation = cp.sum_squares(root @ w), cp.norm(root @ w)
gross, traded = cp.norm1(w), cp.norm1(w - w0)
long_only, bands = [w >= 0, cp.sum(w) == 1], [F @ w >= low, F @ w <= high]
utility, capped = g * variance - mu @ w, deviation <= vol
trading, borrowing = k * traded + b @ cp.abs(w - w0) ** 1.5, s @ cp.neg(w)
breaches = cp.pos(deviation - vol) + cp.pos(gross - L) + cp.pos(traded / 2 - T)
limited = [w >= -0.05, w <= 0.1, cp.sum(w) >= 0, cp.sum(w) <= 1.05]

# What each minimises, and under which rules. Sharpe's weights are found to scale.
MODELS = {
    "`min_volatility()`": (variance, long_only),
    "`max_sharpe(rf)`": (variance, [(mu - rf) @ w == 1, w >= 0]),
    "`max_sharpe(rf)` with": (variance + g * cp.sum_squares(w), [(mu - rf) @ w == 1, w >= 0]),
    "`max_quadratic_utility(g)`": (g / 2 * variance - mu @ w, long_only),
    "`efficient_risk(vol)`": (-mu @ w, [*long_only, capped]),
    "`efficient_return(target)`": (variance, [*long_only, mu @ w >= target]),
    "The same, `market_neutral": (variance, [cp.sum(w) == 0, cp.abs(w) <= 1, mu @ w >= target]),
    "`min_volatility()` with `L2_reg`": (variance + g * cp.sum_squares(w), long_only),
    "with `transaction_cost`": (variance + k * traded, long_only),
    "with `add_sector_constraints`": (variance, long_only + bands),
    "with `ex_ante": (variance, [*long_only, cp.norm(root @ (w - wb)) <= te]),
    "`ReturnsForecast -": (g * cp.sum_squares(root @ (w - wb)) - mu @ w, []),
    "`TransactionCost`": (utility + trading, []),
    "`HoldingCost`": (utility + borrowing, []),
    "`ReturnsForecastError`": (utility + rho @ cp.abs(w), []),
    "`LongOnly`": (utility, [w >= 0, 1 - cp.sum(w) >= 0]),
    "`DollarNeutral`": (utility, [cp.sum(w) == 0]),
    "`LeverageLimit(L)`": (utility, [gross <= L]),
    "`TurnoverLimit(T)`": (utility, [traded / 2 <= T]),
    "`FactorMinLimit`": (utility, bands),
    "`FullCovariance() <=": (utility, [capped]),
    "`g * SoftConstraint": (utility + g * cp.pos(gross - L), []),
    "Basic": (-mu @ w, [capped]),
    "Weight-limited": (-mu @ w, [capped, *limited]),
    "Leverage-limited": (-mu @ w, [capped, gross <= L]),
    "Turnover-limited": (-mu @ w, [capped, traded <= T]),
    "Robust": (rho @ cp.abs(w) - mu @ w, [capped]),
    "With costs": (trading + borrowing + g * breaches - mu @ w, [*limited, cp.abs(w - w0) <= z]),
}


def page_names():
    names = globals() | {name: getattr(prism, name) for name in prism.__all__} | {"inf": np.inf}
    names["P"] = partial(prism.Problem, prism.FactorRisk(loadings, specific))
    names |= {"S": root.T @ root, "I": np.eye(N)}
    for name, definition in re.findall(r"`([CM])` is\s+`(.*?)`", PAGE):
        names[name] = eval(definition, names)
    return names


def test_the_page_has_a_call_for_every_model():
    assert len(CALLS) == len(MODELS)


@pytest.mark.parametrize("there", CALLS)
def test_the_call_gives_the_models_portfolio(there):
    objective, rules = MODELS[max((key for key in MODELS if there.startswith(key)), key=len)]
    model = cp.Problem(cp.Minimize(objective), rules)
    model.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    stated = eval(CALLS[there], page_names())
    solution = prism.solve(stated) if isinstance(stated, prism.Problem) else stated
    assert solution.status == "certified"
    expected = w.value / w.value.sum() if "sharpe" in there else w.value
    np.testing.assert_allclose(solution.weights, expected, atol=1e-4)


def test_the_soft_model_prices_half_the_turnover_beyond_its_limit():
    (call,) = (call for there, call in CALLS.items() if there.startswith("With costs"))
    names = page_names() | {"g": 0.01, "T": 0.02}
    solution = prism.solve(eval(call, names))
    weights, trades = solution.weights, np.abs(solution.trades)
    excesses = np.array([np.linalg.norm(root @ weights) - vol, np.abs(weights).sum() - L])
    assert trades.sum() / 2 > 0.02 and trades.max() == pytest.approx(z)
    expected = 0.01 * (excesses.clip(0).sum() + trades.sum() / 2 - 0.02)
    assert solution.terms["penalty"] == pytest.approx(expected)


def test_the_backtests_match_each_librarys_own_optimiser_with_no_network(monkeypatch, capsys):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it used the network"))
    exec("\n".join(blocks("book/guide/backtests.md", "python")), {})
    printed = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert printed == ["PRISM", "cvxportfolio", "PRISM", "skfolio"]
