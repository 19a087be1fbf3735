"""Builds the emulator's C with the system's compiler, and keeps the result under `build/`."""

import ctypes
import hashlib
import os
import platform
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
_FOLDER = HERE.parents[2] / "build" / "emulator"
# Only the PTX may fuse a product with a sum, and its whole numbers wrap around.
_OPTIONS = "-O1", "-ffp-contract=off", "-fwrapv", "-fno-strict-aliasing", "-fno-math-errno"


def library(source: str) -> ctypes.CDLL:
    options = [*_OPTIONS, *["-mfma"] * (platform.machine() == "x86_64"), "-shared", "-fPIC"]
    key = "\0".join([source, (HERE / "machine.h").read_text(), *options])
    path = _FOLDER / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.so"
    if not path.exists():
        _FOLDER.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_FOLDER) as folder:
            draft = Path(folder, path.name)
            command = ["gcc", *options, "-I", HERE, "-x", "c", "-", "-o", draft, "-lm"]
            subprocess.run(command, input=source, text=True, check=True)
            os.replace(draft, path)
    return ctypes.CDLL(os.fspath(path), os.RTLD_GLOBAL)
