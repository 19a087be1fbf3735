"""Invented problems in the publishers' formats, with optima that are known by hand."""

import io
import tarfile

import numpy as np
from scipy import sparse
from scipy.io import savemat

from prism.evidence.data import formats, public_sets

# No three weights of 0.4 fit the budget, so the best is the first two, at 0.6 and 0.4.
BUY_IN_OPTIMUM = 10 * 0.6**2 + 20 * 0.4**2


def buy_in_files(name):
    return {
        f"{name}.mat": "3\n 10 0 0\n 0 20 0\n 0 0 40\n",
        f"{name}.txt": "3\n0.01 0.0\n0.02 0.0\n0.03 0.0\n",
        f"{name}.rho": "0.012\n// 0.5\n",
        f"{name}.bds": "0.4 0.9\n" * 3,
    }


def bounds(names, best=BUY_IN_OPTIMUM):
    return "\r".join(["File\t\tBestUB\t\tBestLB", *(f"{n}\t{best}\t{best - 1e-4}" for n in names)])


def program(**changes):
    """The least of ``x^2 + y^2 - 2x - 5y`` with ``x + y <= 2`` and ``x >= 0.5`` is -6."""
    stored = {
        "P": sparse.csc_array(2 * np.eye(2)),
        "q": np.array([[-2], [-5]], np.int16),
        "A": sparse.csc_array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]]),
        "l": np.array([[-1e20], [0.5], [-1e20]]),
        "u": np.array([[2], [1e20], [1e20]]),
    }
    savemat(file := io.BytesIO(), stored | changes)
    return file.getvalue()


def write_buy_in(folder, files):
    with tarfile.open(folder / public_sets.BUY_IN, "w:xz") as archive:
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text)
            archive.addfile(entry, io.BytesIO(text.encode()))


def write_all(folder):
    for file in (formats.PRICES, formats.SECTORS, formats.INDUSTRIES):
        (folder / file).touch()  # a data folder must have them, and these parts do not read them
    write_buy_in(folder, buy_in_files("pard200_a") | {"BestUBLB.txt": bounds(["pard200_a"])})
    for part in ("maros_meszaros", "orlib"):
        (folder / part).mkdir()
    for file in public_sets.PROGRAMS.values():
        (folder / file).write_bytes(program())
    n, mean = 12, np.linspace(0.01, 0.03, 12)
    lines = [n, *(f"{each} {0.1 + 2 * each}" for each in mean)]
    lines += [f"{i + 1} {j + 1} {1 if i == j else 0.1}" for i in range(n) for j in range(i, n)]
    for assets, frontier in map(formats.orlib_files, formats.ORLIB_SETS):
        (folder / assets).write_text("\n".join(map(str, lines)))
        (folder / frontier).write_text("0.028 0.02\n0.019 0.01\n")
