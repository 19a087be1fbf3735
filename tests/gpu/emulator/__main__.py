"""Runs Python with the given arguments, and with the emulator in it and in all of its children."""

import os
import subprocess
import sys
from pathlib import Path


def environment(**settings):
    """For a process that starts with the emulator. `settings` are fields of its `Device`."""
    here = Path(__file__).parent
    search = [here / "site", here.parents[2], *filter(None, [os.environ.get("PYTHONPATH")])]
    given = {f"PRISM_EMULATOR_{name.upper()}": str(value) for name, value in settings.items()}
    return os.environ | given | {"PYTHONPATH": os.pathsep.join(map(str, search))}


if __name__ == "__main__":
    sys.exit(subprocess.call([sys.executable, *sys.argv[1:]], env=environment()))
