import pytest

from prism.evidence.errors import EvidenceError
from prism.evidence.experiments import queues
from prism.evidence.harness.calls import Trial
from prism.evidence.harness.worker import Stopped
from prism.evidence.instances.families import Recipe
from prism.evidence.study import Study

SETTINGS = {"name": "trial", "seed": 0, "device": "cpu", "ceiling": 60.0}


def record(study, seed, produce, **options):
    return study.record("case", Trial(Recipe("tracking", 30, seed), "native", **options), produce)


def measured(seconds):
    return lambda: {"status": "measured", "seconds": seconds}


def test_an_interrupted_study_resumes_even_from_a_torn_line(root):
    record(Study("e1", **SETTINGS), 0, measured(1.0))
    journal = root / "results/trial/.e1.journal"
    journal.write_text(journal.read_text() + '["half a li')
    study = Study("e1", **SETTINGS)
    record(study, 0, measured(2.0))
    record(study, 1, measured(3.0))
    assert list(study.finish()["seconds"]) == [1.0, 3.0]
    assert not journal.exists()


def test_rows_from_other_parameters_are_not_resumed(root):
    record(Study("e1", **SETTINGS), 0, measured(1.0))
    study = Study("e1", **SETTINGS | {"ceiling": 9.0})
    assert record(study, 0, measured(2.0))["seconds"] == 2.0


def test_failures_and_absent_devices_are_rows_with_reasons(root, monkeypatch):
    def hang():
        raise Stopped("timeout", "it was ended")

    monkeypatch.setattr(
        "prism.evidence.harness.environment.obstacle", lambda _, d="cpu": "none" * (d == "gpu")
    )
    study = Study("e1", **SETTINGS)
    record(study, 0, hang, solver="OSQP")
    record(study, 0, measured(1.0), device="gpu")
    rows = study.finish()
    assert list(rows["status"]) == ["timeout", "not_run"]
    assert list(rows["reason"]) == ["it was ended", "none"]
    assert rows["seconds"].isna().all()
    assert set(rows["data"]) == {"simulated"}


def test_a_notebook_run_by_hand_cannot_write_the_reference(root):
    with pytest.raises(EvidenceError, match="committed run is not written"):
        Study("e1", **SETTINGS | {"name": "reference"})


def test_a_queue_counts_only_what_its_window_and_deadline_allow(root, monkeypatch):
    class Steady:
        dismissed = False

        def call(self, function, trial, seconds):
            return {"status": "solved", "seconds": 1.0 + trial.recipe.account}

    monkeypatch.setattr(Study, "worker", lambda *_: Steady())
    monkeypatch.setattr(Study, "entrants", lambda *_: [("PIQP", "cpu")])
    study, book = Study("e7", **SETTINGS), queues.book("mixed", 30, 0, 4)
    queues.batch(study, "roomy", book, window=100)
    queues.batch(study, "cut", book, window=4)
    queues.batch(study, "hurried", book, window=100, deadline=3.5)
    rows = study.finish()
    assert list(rows["completed"]) == [4, 2, 3]
    assert list(rows["seconds"]) == [10, 4, 10]
    assert list(rows["reason"]) == ["", "1 late, 1 timeout", "1 late"]


@pytest.mark.parametrize(("completed", "seconds"), [((4, 4, 4), 2.0), ((4, 3, 4), 1.0)])
def test_a_repeated_queue_reports_its_median_and_hides_no_failure(completed, seconds):
    runs = (
        {"seconds": length, "accounts": 4, "completed": count}
        for length, count in zip((9.0, 1.0, 2.0), completed, strict=True)
    )
    row = queues.middle_run(lambda: next(runs), 3)
    assert (row["seconds"], row["completed"]) == (seconds, min(completed))
    assert (row["seconds_min"], row["seconds_max"], row["repeats"]) == (1.0, 9.0, 3)
