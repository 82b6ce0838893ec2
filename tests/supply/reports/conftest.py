import pytest

from adalloc.supply.files import ReadOptions, read_supply


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a supply file whose name says nothing of its format."""

    def read(content, **options):
        path = tmp_path / "upload [1]'s*"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_supply(path, ReadOptions(**options))

    return read
