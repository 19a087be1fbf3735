"""A real Dask cluster on the loopback interface, with workers in processes of their own."""

import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import prism
from prism.cli import main
from prism.desk.audit.inputs import Packer
from prism.desk.audit.verify import verify
from prism.desk.batch import chunks, remote
from prism.desk.batch.window import Window
from prism.solve import warm_up
from tests.desk.batch.books import audit, mandates, problems, snapshot, statuses
from tests.desk.batch.families import families, limited
from tests.desk.batch.test_window import once_recorded

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

from prism.desk.batch import cluster  # noqa: E402


def loopback(workers, **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **{"protocol": "tcp"} | options,
    )


@contextmanager
def solving(client, wrapper):
    """While this lasts, each worker's `solve` is `wrapper(solve)`, and it gets every account."""

    def wrap():
        chunks.solve = wrapper(prism.solve)
        own = vars(chunks).setdefault("own_solve_together", chunks.solve_together)
        chunks.solve_together = own if chunks.solve is prism.solve else lambda *_: None

    client.wait_for_workers(2, timeout=60)
    client.run(wrap)
    try:
        yield
    finally:
        wrapper = lambda solve: solve  # noqa: E731
        client.wait_for_workers(2, timeout=60)
        client.run(wrap)


@pytest.fixture(scope="module")
def client():
    warm_up()
    # By default the cluster closes for good a worker that is absent 15 seconds after a death.
    patient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    with patient, loopback(2) as own, distributed.Client(own, set_as_default=False) as connected:
        yield connected


def test_the_command_gives_the_same_tables_as_one_machine(client, tmp_path):
    main(["demo", str(tmp_path / "book"), "--accounts", "6", "--assets", "40"])
    settings = tmp_path / "book" / "prism.toml"
    settings.write_text(settings.read_text("utf-8").replace('= "reject"', '= "accept"'), "utf-8")
    for name, options in (("here", []), ("there", ["--scheduler", client.scheduler.address])):
        command = ["rebalance", str(tmp_path / "book"), "--out", str(tmp_path / name), *options]
        assert main(command) == 0
    here, there = snapshot(tmp_path / "here"), snapshot(tmp_path / "there")
    assert here.keys() == there.keys()
    for table in ("weights.csv", "orders.csv", "gains.csv", "accounts.csv"):
        assert there[table] == here[table]
    assert verify(tmp_path / "there").faults == []


@pytest.mark.parametrize("with_limits", [False, True])
def test_linked_accounts_get_the_same_tables_as_on_one_machine(
    client, tmp_path, monkeypatch, with_limits
):
    accounts, links = families(4)
    accounts, links = accounts | problems(3), limited(links) if with_limits else links
    here = prism.rebalance(accounts, out=tmp_path / "here", **links)
    if not with_limits:
        monkeypatch.setattr("prism.desk.batch.units.solve_unit", None)  # each is a task
    address = client.scheduler.address
    there = prism.rebalance(accounts, out=tmp_path / "there", scheduler=address, **links)
    assert there.summary["completed"] == 15 and there.summary["joint"] == here.summary["joint"]
    for table in ("weights.csv", "orders.csv", "gains.csv", "accounts.csv", "blocks.csv"):
        assert snapshot(there.folder)[table] == snapshot(here.folder)[table]
    assert verify(there.folder).faults == []


def test_a_household_whose_task_fails_fails_alone(client, tmp_path):
    def spoil():
        solve = vars(remote).setdefault("own_solve_unit", remote.solve_unit)
        remote.solve_unit = lambda task, *rest: (
            1 / 0 if "ira 1" in task.inputs else solve(task, *rest)
        )

    accounts, links = families(2)
    client.run(spoil)
    try:
        run = prism.rebalance(accounts, out=tmp_path, scheduler=client.scheduler.address, **links)
    finally:
        client.run(lambda: setattr(remote, "solve_unit", remote.own_solve_unit))
    failed = {name for name, status in statuses(run).items() if status == "numerical_failure"}
    assert failed == set(links["households"]["H1"]) and run.summary["completed"] == 3
    assert verify(tmp_path).faults == []


@pytest.mark.parametrize("assume_psd", [False, True])
def test_small_dense_accounts_get_the_same_answers_as_on_one_machine(client, assume_psd):
    rng = np.random.default_rng(0)
    risk = prism.DenseRisk(np.cov(rng.normal(size=(8, 40))), assume_psd=assume_psd)
    base = prism.Problem(risk, risk_aversion=3.0, lower=-1.0)
    book = {str(at): base.replace(expected_return=rng.normal(0, 0.1, 8)) for at in range(12)}
    there = prism.rebalance(book, scheduler=client.scheduler.address)
    for name, record in prism.rebalance(book).records.items():
        assert there.records[name]["output_sha256"] == record["output_sha256"]


def test_the_newer_rules_travel_to_the_workers(client):
    there = prism.rebalance(mandates(), scheduler=client.scheduler.address)
    for name, record in prism.rebalance(mandates()).records.items():
        assert there.records[name]["output_sha256"] == record["output_sha256"]


def test_a_worker_solves_its_chunk_together_and_gives_what_solve_gives(client, monkeypatch):
    def count_calls():
        def counted(*given, **named):
            chunks.calls += 1
            return prism.solve(*given, **named)

        chunks.solve, chunks.calls, chunks._FILL_SECONDS = counted, 0, np.inf

    def restore(seconds):
        chunks.solve, chunks._FILL_SECONDS = prism.solve, seconds
        return chunks.calls

    monkeypatch.setattr(cluster, "_TURN_SECONDS", 60)
    book = problems(8)
    client.run(count_calls)
    try:
        run = prism.rebalance(book, scheduler=client.scheduler.address)
    finally:
        calls = client.run(restore, chunks._FILL_SECONDS)
    assert sum(calls.values()) == 0
    assert all(run.weights(name).equals(prism.solve(book[name]).weights) for name in book)


def test_what_accounts_share_is_sent_once_and_bad_accounts_stay_apart(client, monkeypatch):
    sent, parcel = [], cluster.Parcel
    monkeypatch.setattr(cluster, "Parcel", lambda blobs: sent.append(blobs) or parcel(blobs))
    monkeypatch.setattr(cluster.ClusterSolver, "chunk", 10)
    monkeypatch.setattr(cluster, "_TURN_SECONDS", 60)
    book = problems(60)
    book |= {"a1": None, "a2": book["a2"].replace(upper=0.01)}
    run = prism.rebalance(book, scheduler=client.scheduler.address)
    assert statuses(run) == statuses(prism.rebalance(book))
    times = Counter(digest for blobs in sent for digest in blobs)
    problem = {}
    Packer().problem(problem, book["a0"])
    assert len(sent) > 6
    assert {times[digest] for digest in problem} == {1}


def test_every_worker_takes_part_and_makes_its_own_records(client, monkeypatch):
    def stamp(version):
        from prism.desk.batch.entry import versions

        versions()["numpy"] = version or f"of {os.getpid()}"

    monkeypatch.setattr(cluster.ClusterSolver, "chunk", 2)
    client.run(stamp, None)
    try:
        run = prism.rebalance(problems(12), scheduler=client.scheduler.address)
    finally:
        client.run(stamp, np.__version__)
    named = {record["versions"]["numpy"] for record in run.records.values()}
    assert named == {f"of {pid}" for pid in client.run(os.getpid).values()}


def test_a_thread_solves_one_slow_account_at_a_time_and_none_twice(client, tmp_path, monkeypatch):
    def slow(solve):
        def noted(problem, **options):
            with (tmp_path / f"{os.getpid()}.log").open("a", buffering=1) as log:
                log.write("(")
                log.flush()
                time.sleep(0.6 if problem.ridge else 0.0)
                log.write(")")
            return solve(problem, **options)

        return noted

    monkeypatch.setattr(cluster, "_TURN_SECONDS", 0.1)
    book = problems(7)
    book |= {name: book[name].replace(ridge=1.0) for name in ("a1", "a2", "a3", "a5")}
    with solving(client, slow):
        run = prism.rebalance(book, scheduler=client.scheduler.address)
    assert "".join(path.read_text() for path in tmp_path.glob("*.log")) == "()" * 7
    assert all(run.weights(name).equals(prism.solve(book[name]).weights) for name in book)


def test_a_slow_account_holds_up_none_of_its_chunk(client, tmp_path):
    def last(solve):
        def waits(problem, **options):
            for _ in range(3000 if problem.ridge else 0):
                if (tmp_path / "audit.jsonl").read_bytes().count(b"\n") == 5:
                    break
                time.sleep(0.01)
            return solve(problem, **options)

        return waits

    book = problems(6)
    book["a2"] = book["a2"].replace(ridge=1.0)
    with solving(client, last):
        prism.rebalance(book, out=tmp_path, scheduler=client.scheduler.address)
    assert audit(tmp_path)[-1]["account"] == "a2"
    assert verify(tmp_path).faults == []


def test_a_worker_of_another_release_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "versions", lambda: {"prism": "99"})
    with pytest.raises(cluster.ClusterError, match="this machine has 99"):
        prism.rebalance(problems(1), out=tmp_path, scheduler=client.scheduler.address)
    assert snapshot(tmp_path) == {}


def test_a_worker_killed_in_the_middle_of_a_chunk(client, tmp_path):
    def dies_once(solve):
        def doomed(problem, **options):
            if problem.ridge and not (tmp_path / "died").exists():
                (tmp_path / "died").mkdir()
                os._exit(1)
            return solve(problem, **options)

        return doomed

    book = problems(60)
    book["a3"] = book["a3"].replace(ridge=1.0)
    with solving(client, dies_once):
        run = prism.rebalance(book, out=tmp_path / "run", scheduler=client.scheduler.address)
    assert (tmp_path / "died").exists()
    assert sorted(record["account"] for record in audit(run.folder)) == sorted(book)
    here = prism.rebalance(book)
    assert all(run.weights(name).equals(here.weights(name)) for name in book)
    assert verify(run.folder).faults == []


def test_an_account_that_kills_its_worker_fails_alone(client, tmp_path, monkeypatch):
    def deadly(solve):
        return lambda problem, **options: (
            os._exit(1) if problem.ridge else solve(problem, **options)
        )

    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    book = problems(3)
    book["a2"] = book["a2"].replace(ridge=1.0)
    task = remote.solve_chunk

    def solve_chunk(*arguments):  # a worker that was restarted must die as well
        chunks.solve, chunks.solve_together = deadly(prism.solve), lambda *_: None
        return task(*arguments)

    monkeypatch.setattr(
        cluster, "remote", SimpleNamespace(**vars(remote) | {"solve_chunk": solve_chunk})
    )
    with solving(client, deadly):
        run = prism.rebalance(book, out=tmp_path, scheduler=client.scheduler.address)
    assert statuses(run) == {"a0": "certified", "a1": "certified", "a2": "numerical_failure"}
    assert sorted(record["account"] for record in audit(tmp_path)) == sorted(book)
    assert verify(tmp_path).faults == []


def assert_stops_and_resumes(folder, monkeypatch, address, lose_workers, then):
    """The workers are lost after four accounts, and the window's clock moves on to `then`."""
    now, book = {"seconds": 0.0}, problems(8)

    def fifth():
        once_recorded(folder, 4)  # or a slow disk would make them late
        lose_workers()
        threading.Timer(0.3, now.update, kwargs={"seconds": then}).start()
        return book["a4"]

    with monkeypatch.context() as patch, pytest.raises(cluster.ClusterError, match="lost all"):
        patch.setattr(Window, "elapsed", lambda self: now["seconds"])
        patch.setattr(cluster.ClusterSolver, "chunk", 4)
        patch.setattr(cluster.ClusterSolver, "patience", 1e9)
        patch.setattr(cluster, "_NO_WORKER_SECONDS", 1e9)
        prism.rebalance(book | {"a4": fifth}, out=folder, scheduler=address, window=60, workers=1)
    assert [record["status"] for record in audit(folder)] == ["certified"] * 4
    assert prism.rebalance(book, out=folder, resume=True).summary["completed"] == 8
    assert verify(folder).faults == []


def test_a_run_that_loses_every_worker_stops_inside_its_window(tmp_path, monkeypatch):
    with loopback(1) as doomed:

        def close_workers():
            for worker in list(doomed.workers.values()):
                doomed.sync(worker.close)

        assert_stops_and_resumes(tmp_path, monkeypatch, doomed.scheduler_address, close_workers, 59)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")
def test_workers_that_go_silent_leave_no_sealed_run_of_timeouts(client, tmp_path, monkeypatch):
    client.wait_for_workers(2, timeout=60)
    pids = list(client.run(os.getpid).values())

    def send(number):
        for pid in pids:
            os.kill(pid, number)

    try:
        freeze = partial(send, signal.SIGSTOP)
        assert_stops_and_resumes(tmp_path, monkeypatch, client.scheduler.address, freeze, 61)
    finally:
        send(signal.SIGCONT)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_tls_takes_its_certificates_from_the_configuration_of_dask(tmp_path):
    key, cert = str(tmp_path / "key.pem"), str(tmp_path / "cert.pem")
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", cert], check=True, capture_output=True
    )
    files = {
        f"tls_{role}_{part}": path
        for role in ("scheduler", "worker", "client")
        for part, path in (("cert", cert), ("key", key))
    }
    security = distributed.Security(tls_ca_file=cert, **files)
    names = {"ca-file": cert, "client.cert": cert, "client.key": key}
    configured = {f"distributed.comm.tls.{name}": path for name, path in names.items()}
    with loopback(1, protocol="tls", security=security) as secure:
        address = secure.scheduler_address
        assert address.startswith("tls://127.0.0.1:")
        with pytest.raises(cluster.ClusterError, match=r"needs certificates.*tls\.ca-file"):
            prism.rebalance(problems(2), scheduler=address)
        lost = configured | {"distributed.comm.tls.client.key": key + ".gone"}
        with dask.config.set(lost), pytest.raises(cluster.ClusterError, match="check the files"):
            prism.rebalance(problems(2), scheduler=address)
        with dask.config.set(configured):
            assert prism.rebalance(problems(2), scheduler=address).summary["completed"] == 2


def test_a_lost_scheduler_leaves_a_run_to_resume(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    monkeypatch.setattr(cluster.ClusterSolver, "patience", 1e9)
    book = problems(60)
    with loopback(1) as doomed:
        closes = {"a50": lambda: doomed.close() or book["a50"]}
        with pytest.raises(cluster.ClusterError, match="scheduler was lost"):
            prism.rebalance(
                book | closes, out=tmp_path, scheduler=doomed.scheduler_address, workers=1
            )
    assert 0 < len(audit(tmp_path)) < 60
    assert prism.rebalance(book, out=tmp_path, resume=True).summary["completed"] == 60
    assert verify(tmp_path).faults == []


def test_a_scheduler_that_does_not_answer_leaves_no_run(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(cluster.ClusterError, match="cannot reach"):
            prism.rebalance(problems(1), out=tmp_path, scheduler=address)
    assert snapshot(tmp_path) == {}
