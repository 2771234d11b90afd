from pathlib import Path

import pytest


@pytest.fixture
def files():
    return Path(__file__).parent / "files"


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, and returns the path."""

    def save(content):
        path = tmp_path / "hosts.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
