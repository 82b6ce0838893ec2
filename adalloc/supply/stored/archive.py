"""The stored form of a supply: a zip of JSON and NumPy arrays, each read only when needed."""

import io
import zipfile
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from adalloc.errors import AdallocError

FORMAT = 1


def pack(parts: Iterable[tuple[str, Any]]) -> bytes:
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, part in _versioned(parts):
            if isinstance(part, np.ndarray):
                buffer = io.BytesIO()
                np.save(buffer, part, allow_pickle=False)
                name, data = f"{name}.npy", buffer.getvalue()
            else:
                name, data = f"{name}.json", orjson.dumps(part, option=orjson.OPT_NON_STR_KEYS)
            # A ZipInfo has a fixed date, so the same file always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)
    return out.getvalue()


def _versioned(parts: Iterable[tuple[str, Any]]) -> Iterable[tuple[str, Any]]:
    yield "format", FORMAT
    yield from parts


class Archive:
    def __init__(self, data: bytes) -> None:
        self._data = data
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
            version = self.json("format")
        except (zipfile.BadZipFile, KeyError):
            raise AdallocError("these bytes are not a stored supply") from None
        if version != FORMAT:
            raise AdallocError(
                f"the supply is stored in format {version}; upgrade adalloc to read it"
            )

    @property
    def data(self) -> bytes:
        return self._data

    def names(self) -> list[str]:
        return [name.rpartition(".")[0] for name in self._zip.namelist()]

    def has(self, name: str) -> bool:
        return name in self.names()

    def json(self, name: str) -> Any:
        return orjson.loads(self._zip.read(f"{name}.json"))

    def array(self, name: str) -> NDArray[Any]:
        with self._zip.open(f"{name}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def part(self, name: str) -> Any:
        return self.array(name) if f"{name}.npy" in self._zip.namelist() else self.json(name)


class PatchedArchive(Archive):
    """This is an archive with some of its parts replaced, in memory only."""

    def __init__(self, base: Archive, parts: Mapping[str, Any]) -> None:
        self._base, self._parts = base, parts

    @property
    def data(self) -> bytes:
        names = dict.fromkeys([*self._base.names(), *self._parts])
        del names["format"]
        return pack((name, self.part(name)) for name in names)

    def names(self) -> list[str]:
        return [*self._base.names(), *self._parts]

    def json(self, name: str) -> Any:
        return copy(self._parts[name]) if name in self._parts else self._base.json(name)

    def array(self, name: str) -> NDArray[Any]:
        return np.asarray(self._parts[name]) if name in self._parts else self._base.array(name)

    def part(self, name: str) -> Any:
        return self._parts[name] if name in self._parts else self._base.part(name)
