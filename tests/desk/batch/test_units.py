"""Linked accounts, from Python: what their orders keep, whatever fails or is interrupted."""

import shutil
import threading
from types import SimpleNamespace

import pandas as pd
import pytest

import prism
from prism.desk.audit.verify import verify
from prism.desk.batch import unit_solver
from prism.desk.batch.recorder import Recorder
from prism.desk.files.report.joint import joint_lines
from prism.jointly import solve_joint
from tests.desk.batch.books import audit, problems, rows, snapshot, statuses
from tests.desk.batch.families import broken, families, limited
from tests.desk.batch.test_window import once_recorded

ACCOUNTS, HOUSEHOLDS = families(3)
LIMITS = limited(HOUSEHOLDS)
TABLES = ("weights.csv", "orders.csv", "gains.csv", "blocks.csv", "accounts.csv")
both = pytest.mark.parametrize("links", [HOUSEHOLDS, LIMITS], ids=["households", "limits"])


def tables(folder):
    return [snapshot(folder)[name] for name in TABLES]


def sound_run(folder, accounts, links, **options):
    run = prism.rebalance(accounts, out=folder, **links, **options)
    assert broken(folder, links) == set()
    assert verify(folder).faults == []
    return run


def accepted(run):
    return {name for name, status in statuses(run).items() if status in ("certified", "feasible")}


def changed(name, **fields):
    own = ACCOUNTS[name]
    return {name: SimpleNamespace(problem=own.problem.replace(**fields), trading=own.trading)}


def test_alone_the_accounts_break_every_kind_of_constraint(tmp_path):
    run = prism.rebalance(ACCOUNTS, out=tmp_path)
    found = broken(tmp_path, LIMITS)
    assert {"H1", ("sell", "S7")} <= found and {"H1", "buy"} <= {each[0] for each in found}
    assert run.total is None and not any("unit" in record for record in run.records.values())


@both
def test_together_they_keep_all_on_any_number_of_workers(tmp_path, links):
    one, three = (sound_run(tmp_path / str(n), ACCOUNTS, links, workers=n) for n in (1, 3))
    assert accepted(one) == set(ACCOUNTS)
    assert tables(one.folder) == tables(three.folder)
    assert prism.rebalance(ACCOUNTS, **links).summary["joint"] == one.summary["joint"]


@both
def test_the_total_is_that_of_solve_jointly(links):
    given = {name: each.problem for name, each in ACCOUNTS.items()}
    trading = {name: each.trading for name, each in ACCOUNTS.items()}
    total = prism.rebalance(given, trading=trading, **links).total
    direct = prism.solve_jointly(given, None, trading=trading, **links).total
    assert total.status == direct.status
    assert (total.objective, total.bound) == pytest.approx((direct.objective, direct.bound))
    assert total.limits["multiplier"].tolist() == pytest.approx([*direct.limits["multiplier"]])
    budget = total.households.loc["H1"]
    assert -2600 < budget["gains"] <= -2500
    assert budget["gains_multiplier"] == pytest.approx(direct.gains_multipliers["H1"])


def test_it_takes_a_series_of_problems_and_a_list_of_terms_as_solve_jointly_does():
    given = pd.Series([each.problem for each in ACCOUNTS.values()])
    arguments = {"trading": [each.trading for each in ACCOUNTS.values()], "values": None}
    arguments["households"] = {"H": [0, 3, 6]}
    run, direct = prism.rebalance(given, **arguments), prism.solve_jointly(given, **arguments)
    for at in range(len(ACCOUNTS)):
        assert run.weights(at).tolist() == pytest.approx(direct.weights.iloc[at].tolist())
        assert run.records[str(at)]["orders"]["count"] == (direct.orders[at].shares != 0).sum()


def test_blocks_add_up_the_orders(tmp_path):
    sound_run(tmp_path, ACCOUNTS, LIMITS)
    blocks = pd.read_csv(tmp_path / "blocks.csv", index_col=["ticker", "side"])
    sums = pd.read_csv(tmp_path / "orders.csv").groupby(["ticker", "side"])
    traded = blocks[blocks["orders"] > 0].sort_index()
    assert traded["orders"].to_dict() == sums.size().to_dict()
    assert traded["quantity"].to_dict() == sums["quantity"].sum().to_dict()
    assert traded["value"].tolist() == pytest.approx(sums["value"].sum().tolist(), abs=0.05)
    assert blocks["limit"].count() == 7 and blocks.loc[("S7", "sell"), "limit"] == 4000
    binding = blocks[blocks["multiplier"] > 1e-6]
    assert len(binding) and (binding["used"] > 0.95 * binding["limit"]).all()


@pytest.mark.parametrize("values", [1e5, [1e5] * 4, dict.fromkeys(problems(4), 1e5)])
def test_weights_alone_use_up_a_limit(tmp_path, values):
    run = prism.rebalance(problems(4), out=tmp_path, values=values, buy_limit=1500.0)
    bought = sum(run.trades(name).clip(lower=0) for name in run.records) * 1e5
    assert run.total.status == "certified" and bought.max() == pytest.approx(1500)
    assert run.total.limits["used"].tolist() == pytest.approx(bought.tolist())
    assert verify(tmp_path).faults == []


def test_values_and_trading_give_orders_to_unlinked_accounts(tmp_path):
    run = prism.rebalance(problems(2), out=tmp_path, values=[1e5, 2e5], trading=prism.Trading(10.0))
    assert [record["change"]["value"] for record in run.records.values()] == [1e5, 2e5]
    assert verify(tmp_path).faults == []


@both
def test_unlinked_accounts_are_recorded_at_once_with_their_usual_answers(tmp_path, links):
    others = problems(3)

    def stream():
        yield "own 0", ACCOUNTS["own 0"]
        yield from others.items()
        once_recorded(tmp_path, 3)
        yield from list(ACCOUNTS.items())[1:]

    run, alone = prism.rebalance(stream(), out=tmp_path, **links), prism.rebalance(others)
    for name in others:
        assert "unit" not in run.records[name]
        assert run.records[name]["output_sha256"] == alone.records[name]["output_sha256"]
    assert verify(tmp_path).faults == []


@both
def test_a_member_that_cannot_be_read_stops_its_household_alone(tmp_path, links):
    run = sound_run(tmp_path, ACCOUNTS | {"spouse 1": lambda: 1 / 0}, links)
    assert accepted(run) == set(ACCOUNTS) - set(links["households"]["H1"])
    assert "'spouse 1' of its household 'H1' could not" in run.records["ira 1"]["explanation"]
    assert run.total.status == "invalid_input" and run.total.gap >= 0


@both
@pytest.mark.parametrize("name", ["own 0", "spouse 0", "ira 1"])
def test_an_infeasible_member_frees_no_other(tmp_path, links, name):
    run = sound_run(tmp_path, ACCOUNTS | changed(name, upper=0.05), links)
    assert run.records[name]["status"] == run.total.status == "infeasible"
    assert accepted(run) >= set(ACCOUNTS) - {name, *links["households"]["H0"]}


@both
@pytest.mark.parametrize("name", ["own 0", "spouse 0"])
def test_nobody_counts_on_the_losses_of_a_rejected_account(tmp_path, links, name):
    accounts = ACCOUNTS | changed(name, upper=0.12)
    value = accounts[name].trading.account_value
    accounts[name].trading = prism.Trading(account_value=value, lot_size=10_000)
    run = sound_run(tmp_path, accounts, links, breaches="reject")
    assert name not in accepted(run) and "own 2" in accepted(run)


def test_a_limit_that_cannot_be_met_is_named(tmp_path):
    floor = {
        "lower": pd.Series({"S0": 0.6}).reindex(ACCOUNTS["ira 2"].problem.risk.assets).fillna(0)
    }
    run = sound_run(tmp_path, ACCOUNTS | changed("ira 2", **floor), LIMITS)
    assert set(ACCOUNTS) - accepted(run) == {"ira 2"} and run.total.status == "infeasible"
    assert all(part in run.total.explanation for part in ("buy limit", "'S0'", "9,000.00"))


def test_there_is_no_gap_where_no_account_has_a_portfolio():
    ruled_out = {name: changed(name, upper=0.05)[name] for name in ACCOUNTS}
    lines = [
        next(joint_lines(prism.rebalance(accounts, **HOUSEHOLDS).summary["joint"]))
        for accounts in (ruled_out, ACCOUNTS | changed("ira 1", upper=0.05))
    ]
    assert lines[0].endswith("; infeasible") and "; infeasible for some, with a gap" in lines[1]


def test_a_taxed_account_without_orders_cannot_share_a_budget_with_one_that_has(tmp_path):
    run = sound_run(tmp_path, ACCOUNTS | {"own 0": ACCOUNTS["own 0"].problem}, HOUSEHOLDS)
    assert "it has no orders, and shares the gains budget" in run.records["own 0"]["explanation"]


def test_an_account_of_unknown_value_is_refused_alone():
    run = prism.rebalance(problems(3), values={"a0": 1e5, "a2": 1e5}, sell_limit={"NA": 10.0})
    assert accepted(run) == {"a0", "a2"}
    assert "nothing says what it is worth" in run.records["a1"]["explanation"]


def test_values_that_disagree_refuse_the_account():
    run = prism.rebalance(ACCOUNTS, values={"own 1": 5.0})
    assert "in its Tax and 5.00 in values" in run.records["own 1"]["explanation"]


def test_orders_that_the_checks_fault_are_withheld(tmp_path, monkeypatch):
    def careless(joint, *arguments):
        solutions = solve_joint(joint, *arguments)
        if "ira 1" in joint.names:
            own = ACCOUNTS["ira 1"]
            alone = prism.make_orders(own.problem, prism.solve(own.problem), own.trading)
            solutions.orders["ira 1"] = alone
        return solutions

    monkeypatch.setattr(unit_solver, "solve_joint", careless)
    run = sound_run(tmp_path, ACCOUNTS, HOUSEHOLDS)
    assert set(ACCOUNTS) - accepted(run) == set(HOUSEHOLDS["households"]["H1"])
    assert "withheld, since the trades break a joint" in run.records["own 1"]["explanation"]


def test_a_crash_of_the_solver_is_the_status_of_its_unit(tmp_path, monkeypatch):
    monkeypatch.setattr(unit_solver, "solve_joint", lambda *_: 1 / 0)
    run = sound_run(tmp_path, ACCOUNTS | problems(1), LIMITS)
    assert statuses(run) == dict.fromkeys(ACCOUNTS, "numerical_failure") | {"a0": "certified"}


@both
def test_a_torn_write_leaves_no_part_of_a_unit_and_resumes(tmp_path, links):
    whole = sound_run(tmp_path / "whole", ACCOUNTS, links).folder
    data, size = (whole / "audit.jsonl").read_bytes(), 9 if "buy_limit" in links else 3
    ends = [at + 1 for at, byte in enumerate(data) if byte == ord("\n")]
    for end in (ends[0], ends[2] - 1, ends[2], ends[4] + 20, ends[7], ends[8]):
        folder = tmp_path / str(end)
        folder.mkdir()
        for name in ("run.json", "arrays.bin"):
            shutil.copy(whole / name, folder)
        (folder / "audit.jsonl").write_bytes(data[:end])
        found = verify(folder)
        assert len(found.records) == data[:end].count(b"\n") // size * size
        assert len(found.faults) == 1 and "seal.json is missing" in found.faults[0]
        sound_run(folder, ACCOUNTS, links, resume=True)
        assert tables(folder) == tables(whole)


def test_a_resumed_run_has_the_same_links_and_divides_its_limits_once(tmp_path):
    first = dict(list(problems(4).items())[:3])
    prism.rebalance(first, out=tmp_path, values=1e5, buy_limit=1500.0)
    (tmp_path / "seal.json").unlink()
    for accounts, changes, said in (
        (first, {"buy_limit": 1600.0}, "the limits differ"),
        (first, {"values": 2e5}, "'a0' differs from its record"),
        (problems(4), {}, "the limits have been divided, and the account 'a3' is new"),
    ):
        arguments = {"values": 1e5, "buy_limit": 1500.0} | changes
        with pytest.raises(prism.InputError, match=said):
            prism.rebalance(accounts, out=tmp_path, resume=True, **arguments)
    assert len(audit(tmp_path)) == 3


@both
def test_the_close_cuts_off_whole_units(tmp_path, clock, links):
    released, is_one_unit = threading.Event(), "buy_limit" in links

    def hangs():
        once_recorded(tmp_path, 0 if is_one_unit else 6)
        clock["seconds"] = 61.0
        released.wait(60)

    run = sound_run(tmp_path, ACCOUNTS | {"ira 2": hangs}, links, window=60, workers=1)
    released.set()
    missed = {name for name, status in statuses(run).items() if status == "timeout"}
    assert missed == set(ACCOUNTS if is_one_unit else links["households"]["H2"])
    assert run.total.status == "timeout"


def test_a_unit_is_late_as_a_whole(tmp_path, clock, monkeypatch):
    keep = Recorder._keep

    def slow_disk(self, entries):
        keep(self, entries)
        clock["seconds"] += 60.1 * bool(entries)

    monkeypatch.setattr(Recorder, "_keep", slow_disk)
    run = sound_run(tmp_path, ACCOUNTS, LIMITS, window=60)
    assert set(statuses(run).values()) == {"late"} == {run.total.status}
    assert {row["used"] for row in rows(tmp_path / "blocks.csv")} == {"0.00"}


@pytest.mark.parametrize("seconds", [0.0, 0.003, 0.02])
def test_a_solve_leaves_time_to_record_and_is_sound_when_cut_short(
    tmp_path,
    clock,
    monkeypatch,
    seconds,
):
    given = []

    def hurried(joint, allowed, *arguments):
        given.append(allowed)
        return solve_joint(joint, seconds, *arguments)

    monkeypatch.setattr(unit_solver, "solve_joint", hurried)
    sound_run(tmp_path, ACCOUNTS, LIMITS, window=6000)
    assert given == [5400]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"households": ["a0"]}, "households is a list"),
        ({"households": {"H": "a0"}}, "give a list of accounts"),
        ({"households": {"H": ["a0", "b"]}}, "households names 'b', which is not in accounts"),
        ({"households": {"H": ["a0"], "G": ["a0"]}}, "put it in one"),
        ({"gains_budgets": {"H": 5}}, "gains_budgets names 'H'"),
        ({"households": {"H": ["a0"]}, "gains_budgets": {"H": "x"}}, "the gains budget of 'H'"),
        ({"buy_limit": -1}, "buy_limit is -1"),
        ({"sell_limit": {"NA": float("nan")}}, "sell_limit of asset 'NA'"),
        ({"values": [1.0]}, "values has 1 entries for 2 accounts"),
        ({"values": {"a0": 0}}, r"values\['a0'\]"),
        ({"values": {"b": 1}}, "values names 'b'"),
        ({"trading": [None]}, "trading has 1 entries for 2 accounts"),
        ({"trading": {"a0": 5}}, "give a Trading"),
    ],
)
def test_a_bad_argument_is_refused_before_a_folder_is_made(tmp_path, arguments, said):
    with pytest.raises(prism.InputError, match=said):
        prism.rebalance(problems(2), out=tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_names_that_only_the_end_of_a_stream_shows_to_be_wrong():
    with pytest.raises(prism.InputError, match="households names 'b'"):
        prism.rebalance(iter(problems(2).items()), households={"H": ["a0", "b"]})
    with pytest.raises(prism.InputError, match="the limits name 'N/A', which no account has"):
        prism.rebalance(problems(2), values=1e5, buy_limit={"N/A": 5.0, "T1": 5.0})
    run = prism.rebalance(problems(2) | {"b": None}, values=1e5, buy_limit={"N/A": 5.0})
    assert "the limits name 'N/A'" in run.summary["doubts"][0]
