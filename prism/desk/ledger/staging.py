"""Writes the new folder under a lock, and its settings last, so that half of one is no folder."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from prism.desk.audit.atomic_files import partial_name, sync_folder, write_whole
from prism.desk.audit.folder_lock import LOCK, locked
from prism.desk.files.accounts.settings import SETTINGS_FILE
from prism.model.errors import InputError

# Lists the files of a roll that has not finished, so that the next removes those and no others.
_UNFINISHED = ".unfinished"
_OWN = (LOCK, _UNFINISHED, partial_name(_UNFINISHED), partial_name(SETTINGS_FILE))


def require_new(out: Path, *inputs: Path) -> None:
    """Refuse a folder that holds anything but the remains of an interrupted roll."""
    for kept in inputs:
        if out.resolve().is_relative_to(kept.resolve()):
            raise InputError(f"{out} is inside {kept}, which is never altered; name another folder")
    if out.exists():
        own = {*_OWN, *(name.partition("/")[0] for name in _unfinished(out))}
        if not out.is_dir() or set(os.listdir(out)) - own:
            raise InputError(f"{out} already exists and is not an empty folder; name a new one")


def _unfinished(out: Path) -> list[str]:
    try:
        names = json.loads((out / _UNFINISHED).read_bytes())
        return [name for name in names if (out / name).resolve().is_relative_to(out.resolve())]
    except (OSError, ValueError, TypeError):
        return []


def publish(
    out: Path, files: Mapping[str, bytes | Path], settings: bytes, check: Callable[[], None]
) -> None:
    """Write `files`, each from its bytes or as a copy. The settings follow once `check` passes."""
    with locked(out):
        require_new(out)
        _remove(out, _unfinished(out))
        write_whole(out / _UNFINISHED, json.dumps(list(files)).encode())
        sync_folder(out)
        try:
            for name, source in files.items():
                _write(out / name, source if isinstance(source, bytes) else source.read_bytes())
            check()
        except Exception:
            _remove(out, [*files, _UNFINISHED])
            raise
        for folder in {(out / name).parent for name in files}:
            sync_folder(folder)
        write_whole(out / SETTINGS_FILE, settings)
        sync_folder(out)
        (out / _UNFINISHED).unlink()


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _remove(out: Path, names: Iterable[str]) -> None:
    for name in names:
        (out / name).unlink(missing_ok=True)
        for folder in Path(name).parents[:-1]:
            with suppress(OSError):  # it still holds other files
                (out / folder).rmdir()
