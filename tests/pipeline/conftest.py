import functools

import pytest

from tests.pipeline.boards import Bench


@pytest.fixture
def bench(monkeypatch):
    return functools.partial(Bench, monkeypatch)
