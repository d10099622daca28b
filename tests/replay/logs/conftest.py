import pytest

from replay.logs.sources import source


@pytest.fixture
def small_blocks(monkeypatch):
    """Blocks shorter than most lines, so that every boundary is met."""
    monkeypatch.setattr(source, "BLOCK_BYTES", 97)


@pytest.fixture(params=[97, 1 << 20], ids=["small blocks", "one block"])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", request.param)
