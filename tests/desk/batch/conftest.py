import pytest

from prism.desk.batch.window import Window


@pytest.fixture
def clock(monkeypatch):
    now = {"seconds": 0.0}
    monkeypatch.setattr(Window, "elapsed", lambda self: now["seconds"])
    return now
