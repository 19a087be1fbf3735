"""The cache, on a small compiled function in a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import prism
from prism.compiler.cache import modules_read_by

CALLER = """
from prism.compiler.options import compiled
from prism.deep.callee import offset

@compiled
def shifted(x):
    return offset(x)
"""
CALLEE = """
from prism.compiler.options import shared
from prism.deep import constants

@shared
def offset(x):
    return x + constants.STEP
"""
SCRIPT = "from prism.caller import shifted as f; print(f(1), len(f.stats.cache_hits))"


def install(folder):
    package = folder / "prism"
    shutil.copytree(Path(prism.__file__).with_name("compiler"), package / "compiler")
    (package / "deep").mkdir()
    texts = {"__init__": "", "caller": CALLER, "deep/callee": CALLEE, "deep/constants": "STEP = 1"}
    for name, text in texts.items():
        (package / f"{name}.py").write_text(text)
    return folder


def answer_and_hits(folder):
    cache = {"NUMBA_CACHE_DIR": str(folder.parent / "cache")}
    command = [sys.executable, "-B", "-c", SCRIPT]
    return subprocess.check_output(command, cwd=folder, env=os.environ | cache, text=True).split()


def test_it_is_shared_follows_edits_and_heals(tmp_path):
    first, second = install(tmp_path / "first"), install(tmp_path / "second")
    assert answer_and_hits(first) == ["2", "0"]
    (entry,) = (tmp_path / "cache").rglob("shifted-*")
    whole = entry.read_bytes()
    for damaged in (whole[:-9], whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]):
        entry.write_bytes(damaged)
        assert answer_and_hits(first) == ["2", "0"]
    assert answer_and_hits(second) == ["2", "1"]
    (second / "prism" / "deep" / "constants.py").write_text("STEP = 5")
    assert answer_and_hits(second) == ["6", "0"]


def test_the_loop_is_keyed_on_all_that_it_reads():
    engine = Path(prism.__file__).parent / "engine"
    files = [*engine.glob("cpu/*.py"), *engine.glob("newton/*.py")]
    names = {f"{file.parent.name}.{file.stem}" for file in files if file.stem != "__init__"}
    names |= {"tuning", "program.arrays", "program.pieces", "program.response", "program.settings"}
    read = {
        name.removeprefix("prism.engine.") for name in modules_read_by("prism.engine.cpu.one_core")
    }
    assert names - read == {"cpu.threads", "cpu.chunk_loop"}  # its callers
    over_chunks = {
        name.removeprefix("prism.engine.")
        for name in modules_read_by("prism.engine.cpu.chunk_loop")
    }
    assert (names | {"program.chunk"}) - over_chunks == {"cpu.threads"}


def test_the_package_uses_only_the_form_of_import_that_the_key_follows():
    package = Path(prism.__file__).parent
    for folder in ("compiler", "engine", "model"):
        for source in (package / folder).rglob("*.py"):
            text = source.read_text(encoding="utf-8")
            assert "import prism" not in text and "from ." not in text, source
