"""Problem files, in JSON or YAML."""

import json
import os
import re
from pathlib import Path
from typing import Any, ClassVar

import orjson
import yaml as pyyaml

from adalloc.errors import InvalidInputError, TooLargeError
from adalloc.tables.encoding import decode
from adalloc.tables.limits import MAX_PROBLEM_BYTES
from adalloc.tables.unpack import read_bytes

MAX_YAML_DEPTH = 100
MAX_ALIASED_NODES = 2_000_000
"""Aliases may add this many values, since a few lines of them can stand for billions."""

_Base: Any = getattr(pyyaml, "CSafeLoader", pyyaml.SafeLoader)


class _Loader(_Base):  # type: ignore[misc]
    """Resolves plain scalars as JSON would, so `NO`, `on`, `10:30`, `007` and dates stay text."""

    yaml_implicit_resolvers: ClassVar[dict[str, Any]] = {}

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[str, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, pyyaml.ScalarNode):
                raise pyyaml.MarkedYAMLError(None, None, "a key must be text", key.start_mark)
            if key.value in seen:
                problem = f"the key {key.value[:60]!r} is given twice"
                raise pyyaml.MarkedYAMLError(None, None, problem, key.start_mark)
            seen.add(key.value)
        # Flattening rewrites the node, whose own keys may then repeat those merged in.
        flat = pyyaml.MappingNode(node.tag, list(node.value))
        self.flatten_mapping(flat)
        return {key.value: self.construct_object(value, deep) for key, value in flat.value}


for _tag, _pattern, _firsts in (
    ("null", "~|null|Null|NULL|", ["~", "n", "N", ""]),
    ("bool", "true|True|TRUE|false|False|FALSE", "tTfF"),
    ("int", r"[-+]?(0|[1-9][0-9_]*)", "-+0123456789"),
    ("float", r"[-+]?((0|[1-9][0-9_]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", "-+.0123456789"),
    ("merge", "<<", "<"),
):
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), list(_firsts)
    )


def read_problem(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Returns a JSON or YAML problem file, gzipped or not, as the mapping that `solve` takes."""
    data = read_bytes(Path(path), MAX_PROBLEM_BYTES)
    suffixes = {suffix.lower() for suffix in Path(path).suffixes}
    looks_like_json = ".json" in suffixes or data[:100].lstrip().startswith(b"{")
    return load_problem(data, yaml=bool(suffixes & {".yaml", ".yml"}) or not looks_like_json)


def load_problem(data: bytes, yaml: bool) -> dict[str, Any]:
    text = decode(data, "save the file as UTF-8")
    problem = _from_yaml(text) if yaml else _from_json(text)
    if not isinstance(problem, dict):
        raise InvalidInputError("a problem is an object with `horizon`, `supply` and `bids`")
    return problem


def _from_json(text: str) -> Any:
    try:
        return orjson.loads(text)
    except json.JSONDecodeError as error:
        raise InvalidInputError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None


def _from_yaml(text: str) -> Any:
    try:
        _check_size(text)
        return pyyaml.load(text, _Loader)
    except pyyaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise InvalidInputError(f"not valid YAML{where}: {error.problem}") from None
    except InvalidInputError:
        raise
    except (pyyaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:
        raise InvalidInputError(f"not valid YAML: {str(error)[:200]}") from None


def _check_size(text: str) -> None:
    """Counts what aliases expand to from the parser's events, before anything is built."""
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    nodes = aliased = 0
    for event in pyyaml.parse(text, _Loader):
        if isinstance(event, pyyaml.AliasEvent):
            if event.anchor not in sizes:
                raise InvalidInputError(
                    f"the alias *{event.anchor} has no finished anchor before it"
                )
            nodes += sizes[event.anchor]
            aliased += sizes[event.anchor]
            if aliased > MAX_ALIASED_NODES:
                raise TooLargeError(
                    f"the YAML's aliases expand past the limit of {MAX_ALIASED_NODES:,} values"
                )
        elif isinstance(event, pyyaml.ScalarEvent):
            size = 1 + len(event.value) // 100
            nodes += size
            if event.anchor:
                sizes[event.anchor] = size
        elif isinstance(event, pyyaml.CollectionStartEvent):
            opened.append((event.anchor, nodes))
            nodes += 1
            if len(opened) > MAX_YAML_DEPTH:
                raise InvalidInputError(f"the YAML nests deeper than the limit of {MAX_YAML_DEPTH}")
        elif isinstance(event, pyyaml.CollectionEndEvent):
            anchor, before = opened.pop()
            if anchor:
                sizes[anchor] = nodes - before
