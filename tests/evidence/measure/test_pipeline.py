import json
import shutil
import sys
from pathlib import Path

import nbformat
import pytest

from prism.evidence.cli import main
from prism.evidence.errors import EvidenceError
from prism.evidence.harness.runs import EXPERIMENTS, NamedRun, files_of
from prism.evidence.pipeline import bench
from prism.evidence.pipeline.ledger import intact
from prism.evidence.pipeline.notebooks import publishable
from prism.evidence.pipeline.profiles import parameters
from prism.evidence.pipeline.runner import DRAW, KEEP, MEASURE, sole_writer, work_needed
from prism.evidence.pipeline.staleness import appearance, fingerprint, sources


def append(path, text):
    path.write_text(path.read_text() + text)


def test_a_notebook_runs_and_is_redone_only_as_far_as_needed(root, capsys):
    small = {"seeds": 1, "peers": ["PIQP"]}
    settings = [f"--set={name}={json.dumps(value)}" for name, value in small.items()]
    assert main(["notebook", "e2", "--seed", "3", *settings]) == 0
    run, given = NamedRun("mine"), parameters(root, "e2", "quick", seed=3, **small)
    rows = run.rows("e2")
    assert list(rows["status"]) == ["certified", "solved"]
    assert set(rows["seed"]) == {3}
    for path in (path for path in run.results.rglob("*") if path.is_file()):
        assert not any(place in path.read_text() for place in (str(root), sys.prefix))

    assert work_needed(run, "e2", given) == KEEP
    assert work_needed(run, "e2", given | {"seed": 4}) == MEASURE
    append(root / "notebooks/e2.py", "\n# %% [markdown]\n# A later thought.\n")
    assert work_needed(run, "e2", given) == DRAW
    assert main(["notebook", "e2", "--seed", "3", *settings]) == 0
    assert "A later thought." in run.notebook("e2").read_text()
    assert run.rows("e2").equals(rows)
    assert main(["verify", "--name", "mine", "--strict"]) == 0

    append(run.notebook("e2"), " ")
    assert main(["verify", "--name", "mine"]) == 1
    assert "e2.ipynb does not match its digest" in capsys.readouterr().out
    assert work_needed(run, "e2", given) == DRAW
    run.notebook("e2").write_text(run.notebook("e2").read_text()[:-1])

    append(root / "prism/solve.py", "EDITED = 1\n")
    assert main(["verify", "--name", "mine"]) == 0
    assert "The code has changed since commit" in capsys.readouterr().out
    assert main(["verify", "--name", "mine", "--strict"]) == 1
    (root / "prism/solve.py").write_text((root / "prism/solve.py").read_text()[:-11])

    assert work_needed(run, "e2", given) == KEEP
    append(run.results / "e2.csv", "\n")
    assert work_needed(run, "e2", given) == MEASURE


def test_an_experiment_depends_on_the_folders_that_it_reaches(root):
    def folders(experiment):
        return {path.relative_to(root).parts[1] for path in sources(root, experiment)}

    assert folders("e1") >= {"solve.py", "model", "checks", "compiler", "engine"}
    assert not folders("e1") & {"cli.py", "desk"}
    assert folders("e5") >= {"cli.py", "desk"}
    assert "orders" in folders("harvest")
    engine = {path for path in root.glob("prism/engine/**/*.py") if path.stem != "__init__"}
    assert engine <= set(sources(root, "e8"))


def test_an_experiment_owns_no_file_of_one_with_a_longer_name(tmp_path):
    for name in ("e1.csv", "e1_days.csv", "e10.csv", "e10_days.csv"):
        (tmp_path / name).touch()
    assert [path.name for path in files_of("e1", tmp_path, ".csv")] == ["e1.csv", "e1_days.csv"]


def test_only_code_that_measures_makes_rows_stale(root):
    before, look = fingerprint(root, "e1"), appearance(root, "e1")
    for path in ("evidence/publish/values.py", "evidence/plots/style.py", "desk/batch/local.py"):
        append(root / "prism" / path, "EDITED = 1\n")
    append(root / "prism/solve.py", "# a comment\n")
    assert fingerprint(root, "e1") == before
    assert appearance(root, "e1") != look
    for path in ("engine/newton/loop.py", "compiler/options.py", "evidence/peers/modelled.py"):
        append(root / "prism" / path, "EDITED = 1\n")
        assert before != (before := fingerprint(root, "e1"))


@pytest.mark.parametrize("profile", ["tiny", "quick", "full", "bench"])
def test_every_profile_fits_every_notebook(profile):
    for experiment in EXPERIMENTS:
        assert (
            parameters(NamedRun("any").root, experiment, profile, name="any", seed=1)["seed"] == 1
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("notebook e7 --set size=[5]", "did you mean sizes?"),
        ("notebook e7 --set sizes=5", "give a value like [1924"),
        ("notebook e7 --seed -1", "none negative"),
        ("notebook e7 --name ../up", "cannot name a run"),
        ("notebook e7 --name reference --profile full --seed 3", "choose another --name"),
        ("reproduce --name reference", "choose another --name"),
        ("reproduce --name simulated --seed 1", "choose another --name"),
        ("draw e7 --name absent", "is missing; make it with"),
        ("bench wide dense --set dense_sizes=[9] --set sedes=1", "no parameter 'sedes'"),
        ("bench --regimes bnods", "there is no regime 'bnods'"),
        ("bench --seeds 0", "at least one seed"),
        ("bench map --set seeds=1", "the map has options of its own"),
        ("bench fmailies", "there is no part 'fmailies'"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(root, capfd, arguments, message):
    assert main(arguments.split()) == 2
    # Where OpenBLAS is pinned, the bench answers from a child process.
    assert message in capfd.readouterr().err
    assert not list(root.glob("results/*/*"))


def test_two_processes_cannot_write_one_run(root):
    run = NamedRun("mine")
    with sole_writer(run), pytest.raises(EvidenceError, match="another process"), sole_writer(run):
        pass


def test_a_published_notebook_has_no_progress_and_no_paths():
    outputs = [
        nbformat.v4.new_output("stream", name=name, text="at /home/ann/x.py")
        for name in ("stderr", "stdout")
    ]
    cell = nbformat.v4.new_code_cell("", outputs=outputs, metadata={"papermill": {"duration": 1}})
    notebook = publishable(nbformat.v4.new_notebook(cells=[cell], metadata={"papermill": {}}))
    assert [output.text for output in notebook.cells[0].outputs] == ["at x.py"]
    assert "papermill" not in nbformat.writes(notebook)


def test_the_benchmark_frees_openblas_in_its_child_alone(monkeypatch):
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    monkeypatch.setattr(bench.subprocess, "call", lambda _, env: int("OPENBLAS_CORETYPE" in env))
    assert bench.without_pins(["bench"]) == 0
    assert bench.os.environ["OPENBLAS_CORETYPE"] == "Nehalem"


def test_results_of_format_1_open_and_later_ones_are_refused(tmp_path):
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "results/old")
    run = NamedRun("old", tmp_path)
    assert intact(run, run.manifest()["experiments"]["e2"]["files"])
    assert set(run.rows()["status"]) == {"certified", "solved"}
    table = run.results / "e2.csv"
    table.write_text(table.read_text().replace("\n1,", "\n2,"))
    with pytest.raises(EvidenceError, match="upgrade PRISM"):
        run.rows("e2")
