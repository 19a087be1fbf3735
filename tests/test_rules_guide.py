"""The guides to soft rules and to joint solves print what they show."""

import pytest

from tests.test_project import blocks


@pytest.mark.parametrize("page", ["book/guide/rules.md", "book/guide/jointly.md"])
def test_every_example_prints_what_follows_it(capsys, page):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out == "".join(blocks(page, "text"))
