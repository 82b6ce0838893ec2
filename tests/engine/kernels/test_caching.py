"""Kernels load from a cache that cannot be written to, and run with no cache at all."""

import errno
import runpy
import tempfile
from pathlib import Path

import pytest
from numba.core import config

from adalloc.engine.kernels import caching

SOURCE = """
from adalloc.engine.kernels.bits import kernel

@kernel("i8(i8)")
def double(x):
    return 2 * x
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Whether loading a kernel compiles it, with these folders read-only, even to root."""
    (source := tmp_path / "kernels.py").write_text(SOURCE)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(config, "CACHE_DIR", "")
    probe = tempfile.TemporaryFile

    def compiles(*read_only):
        def refusing(dir):
            if set(Path(dir).relative_to(tmp_path).parts) & set(read_only):
                raise OSError(errno.EROFS, "Read-only file system")
            return probe(dir=dir)

        monkeypatch.setattr(tempfile, "TemporaryFile", refusing)
        double = runpy.run_path(source, run_name=__name__)["double"]
        assert double(4) == 8
        return bool(double.stats.cache_misses)

    return compiles


def test_a_built_cache_is_read_where_nothing_can_be_written(compiles):
    assert compiles()
    assert not compiles("__pycache__", "home")


def test_with_no_folder_to_write_to_each_run_compiles(compiles):
    assert compiles("__pycache__", "home")
    assert compiles("__pycache__", "home")


def test_what_a_read_only_cache_lacks_is_kept_in_the_next_folder(compiles):
    assert compiles("__pycache__")
    assert not compiles("__pycache__")


def test_a_change_to_the_code_that_kernels_share_compiles_them_again(compiles, monkeypatch):
    assert compiles()
    assert not compiles()
    monkeypatch.setattr(caching, "_SHARED_SOURCE", [0])
    assert compiles()
