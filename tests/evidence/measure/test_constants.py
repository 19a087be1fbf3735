import subprocess
import sys

import pandas as pd
import pytest

from prism.engine import tuning
from prism.evidence.cli import main
from prism.evidence.experiments.constants import varied

NAMES = [name for name in vars(tuning) if name.isupper()]


@pytest.mark.parametrize(
    ("value", "factor", "expected"),
    [(0.05, 3.0, 0.15), (12, 1 / 3, 4), (1, 1 / 3, 1), (0.995, 3.0, 0.985), (0.9, 1 / 3, 29 / 30)],
)
def test_a_count_stays_whole_and_a_fraction_stays_below_one(value, factor, expected):
    assert varied(value, factor) == pytest.approx(expected)
    assert type(varied(value, factor)) is type(value)


def test_an_unknown_regime_leaves_an_earlier_table_alone(tmp_path, capsys):
    table = tmp_path / "constants.csv"
    table.write_text("earlier")
    assert main(["constants", str(table), "--regimes", "none"]) == 2
    assert "there is no regime 'none'" in capsys.readouterr().err
    assert table.read_text() == "earlier"


def test_compiled_code_follows_the_constant_that_varies(tmp_path):
    table = tmp_path / "constants.csv"
    table.write_text("earlier")
    command = ["constants", str(table), "--seeds", "1", "--regimes", "issuers_tight"]
    subprocess.run([sys.executable, "-m", "prism.evidence", *command], check=True)
    rows = pd.read_csv(table).set_index("constant")
    assert rows.index.tolist() == [name for name in NAMES for _ in range(2)]
    # Only compiled code reads the first, and the second is never reached.
    assert rows.loc["STRETCH", "accounts"].tolist() == [1, 1]
    assert rows.loc["SKETCH_RANK", "accounts"].tolist() == [0, 0]
    assert rows.loc["STRETCH", "steps"].nunique() == 2
