import errno
import itertools
import multiprocessing
import os
import shutil
import signal
import sys

import pytest

import prism
from prism.desk.audit.verify import verify
from prism.desk.batch import recorder
from tests.desk.batch.books import audit, exit_code, needs_fork, problems, snapshot, start

BOOK = problems(6)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return prism.rebalance(BOOK, out=tmp_path_factory.mktemp("whole")).folder


@pytest.fixture
def interrupted(tmp_path):
    """A run whose stream failed after three accounts."""

    def stream():
        yield from itertools.islice(BOOK.items(), 3)
        raise ConnectionError("the database went away")

    with pytest.raises(ConnectionError):
        prism.rebalance(stream(), out=tmp_path)
    assert len(audit(tmp_path)) == 3
    return tmp_path


def assert_resumes(folder, whole):
    before = audit(folder)
    prism.rebalance(BOOK, out=folder, resume=True)
    after = audit(folder)
    assert after[: len(before)] == before
    assert sorted(record["account"] for record in after) == list(BOOK)
    assert (folder / "weights.csv").read_bytes() == (whole / "weights.csv").read_bytes()
    assert verify(folder).faults == []
    assert snapshot(folder).keys() == snapshot(whole).keys()


def record_one_by_one(monkeypatch):
    keep = recorder.Recorder._keep

    def singly(self, outcomes):
        for outcome in outcomes:
            keep(self, [outcome])
            self._commit()

    monkeypatch.setattr(recorder.Recorder, "_keep", singly)


@needs_fork
def test_a_kill_at_each_sync_to_disk_loses_nothing(tmp_path, whole, monkeypatch):
    def killed_at(moment, folder):
        record_one_by_one(monkeypatch)
        calls = itertools.count()
        os.fsync = lambda _: next(calls) == moment and os.kill(os.getpid(), signal.SIGKILL)
        prism.rebalance(BOOK, out=folder)

    recorded = set()
    for moment in itertools.count():
        folder = tmp_path / str(moment)
        code = exit_code(start(lambda: killed_at(moment, folder)))  # noqa: B023
        if code == 0:
            break
        assert code == -signal.SIGKILL
        recorded.add(len(audit(folder)))
        assert_resumes(folder, whole)
    assert recorded == set(range(len(BOOK) + 1))


@needs_fork
@pytest.mark.parametrize("room", [50, 3000, 6000, 8000])
def test_a_disk_that_fills_in_the_middle_of_a_write(tmp_path, whole, monkeypatch, room):
    def run():
        import resource

        record_one_by_one(monkeypatch)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        try:
            prism.rebalance(BOOK, out=tmp_path)
        except OSError as error:
            sys.exit(error.errno)

    assert exit_code(start(run)) == errno.EFBIG
    assert not (tmp_path / "seal.json").exists()
    assert_resumes(tmp_path, whole)


@pytest.mark.parametrize("cut", [1, 2, 80, 700])
def test_a_torn_last_record_is_solved_again(tmp_path, whole, cut):
    for name in ("run.json", "audit.jsonl", "arrays.bin"):
        shutil.copy(whole / name, tmp_path)
    os.truncate(tmp_path / "audit.jsonl", (whole / "audit.jsonl").stat().st_size - cut)
    assert len(audit(tmp_path)) == 5
    assert_resumes(tmp_path, whole)
    assert [record["attempt"] for record in audit(tmp_path)] == [1] * 5 + [2]


def test_an_interrupted_run_does_not_verify_until_resumed(interrupted, whole):
    assert "interrupted" in verify(interrupted).faults[0]
    assert_resumes(interrupted, whole)


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (BOOK | {"a1": BOOK["a1"].replace(risk_aversion=1 + 1e-15)}, "'a1' differs"),
        (problems(6, seed=1), "'a0' differs"),
        (dict(list(BOOK.items())[:2]), "'a2' is gone"),
        (dict(reversed(BOOK.items())), "has moved"),
    ],
)
def test_changed_inputs_are_refused_and_the_run_is_untouched(interrupted, book, message):
    before = snapshot(interrupted)
    with pytest.raises(prism.InputError, match=f"inputs changed.*{message}"):
        prism.rebalance(book, out=interrupted, resume=True)
    assert snapshot(interrupted) == before


def test_a_damaged_run_is_not_resumed(interrupted):
    path = interrupted / "audit.jsonl"
    path.write_bytes(path.read_bytes().replace(b"certified", b"feasible", 1))
    before = snapshot(interrupted)
    with pytest.raises(prism.InputError, match="line 1 has been changed"):
        prism.rebalance(BOOK, out=interrupted, resume=True)
    assert snapshot(interrupted) == before


def test_a_finished_run_is_never_written_again(whole):
    before = snapshot(whole)
    with pytest.raises(prism.InputError, match="never overwritten"):
        prism.rebalance(BOOK, out=whole)
    with pytest.raises(prism.InputError, match="'a6' is new"):
        prism.rebalance(problems(7), out=whole, resume=True)
    assert prism.rebalance(BOOK, out=whole, resume=True).seal == verify(whole).seal
    assert snapshot(whole) == before


@pytest.mark.parametrize("resume", [False, True])
def test_a_folder_with_other_files_is_refused(tmp_path, resume):
    (tmp_path / "weights.csv").write_text("mine")
    with pytest.raises(prism.InputError, match="not empty"):
        prism.rebalance(BOOK, out=tmp_path, resume=resume)
    assert snapshot(tmp_path) == {"weights.csv": b"mine"}


@needs_fork
def test_two_processes_cannot_write_one_run(tmp_path):
    inside, go_on = (multiprocessing.get_context("fork").Event() for _ in range(2))

    def waits():
        inside.set()
        go_on.wait(60)
        return BOOK["a0"]

    first = start(lambda: prism.rebalance(BOOK | {"a0": waits}, out=tmp_path))
    assert inside.wait(60)
    with pytest.raises(prism.InputError, match="another process is writing"):
        prism.rebalance(BOOK, out=tmp_path, resume=True)
    go_on.set()
    assert exit_code(first) == 0
    assert verify(tmp_path).faults == []
