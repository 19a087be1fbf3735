"""The reference page keeps up with the reader."""

import re
from dataclasses import fields
from pathlib import Path

from prism.desk.files.accounts.settings import AccountSettings, RiskSettings, parse_settings
from prism.desk.files.parse.layouts import LAYOUTS
from prism.model.problem import PER_ASSET_FIELDS, SCALAR_FIELDS

GUIDE = Path(__file__).parents[4] / "book" / "guide"
PAGE = "".join((GUIDE / name).read_text("utf-8") for name in ("folder.md", "downloads.md"))


def test_its_examples_are_valid_together():
    settings = parse_settings("\n".join(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)))
    assert list(settings.rules) == ["carbon", "countries", "illiquid"]


def test_it_names_every_setting_table_and_column():
    names = {each.name for kind in (AccountSettings, RiskSettings) for each in fields(kind)}
    names |= {*LAYOUTS, *(column for layout in LAYOUTS.values() for column in layout.columns)}
    assert {name for name in names if f"`{name}`" not in PAGE} == set()
    assert names >= {*PER_ASSET_FIELDS, *SCALAR_FIELDS}
