"""JSON Lines and Parquet, whose rows may nest, as flat columns of text."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import duckdb

from adalloc.errors import pointer_to
from adalloc.schema.notice import WarningList
from adalloc.tables.grid import tidy
from adalloc.tables.limits import check_columns, check_rows
from adalloc.tables.notes import refusal, show
from adalloc.tables.table import SAMPLE_ROWS, literal
from adalloc.targeting import fold


def is_json(lines: Sequence[str]) -> bool:
    """Tells whether a text's first lines are JSON objects, perhaps below a comment."""
    starts = ["".join(line[:100].split()) for line in lines[:20] if line.strip()]
    objects = sum(start.startswith('{"') for start in starts)
    return "".join(starts).startswith(('{"', '[{"')) or 2 * objects >= max(len(starts), 1)


def json_cells(
    db: duckdb.DuckDBPyConnection, path: Path, row_lists: Collection[str], warnings: WarningList
) -> tuple[list[str], str]:
    """Returns the headers, and the query for the cells. Rows need not all have the same keys."""
    with path.open(encoding="utf-8") as text:
        is_array = text.read(1000).lstrip().startswith("[")
    how = "format = 'array'" if is_array else "format = 'nd', ignore_errors = true"
    source = f"read_json_objects({literal(path)}, {how})"
    shapes = db.execute(
        f"SELECT DISTINCT json_structure(json) FROM (FROM {source} LIMIT {SAMPLE_ROWS})"
    )
    lists = {
        leaf
        for (shape,) in shapes.fetchall()
        for leaf, kind in _leaves(json.loads(shape or "null"))
        if leaf[-1] in row_lists and isinstance(kind, list) and isinstance(kind[0], dict)
    }
    if leaf := min(lists, key=lambda leaf: (len(leaf), leaf), default=()):
        items, item = (
            f"json_extract(json_extract(json, {literal(pointer_to(leaf))}), '$[*]')",
            "item",
        )
        _warn_of_row_list(db, ".".join(leaf), f"len({items})", source, warnings)
        for key in reversed(leaf):
            item = f"json_object({literal(key)}, {item})"
        source = (
            f"(SELECT if(item IS NULL, json, json_merge_patch(json, {item})) AS json FROM"
            f" (SELECT json, unnest(if(json_type(json) = 'OBJECT', {items}, [NULL])) AS item"
            f" FROM {source}))"
        )
    structures = db.execute(
        f"SELECT DISTINCT json_structure(json) AS s FROM {source}"
        " WHERE json_type(json) = 'OBJECT' ORDER BY s"
    )
    paths: dict[tuple[str, ...], None] = {}
    while batch := structures.fetchmany(1000):
        paths |= {leaf: None for (found,) in batch for leaf, _ in _leaves(json.loads(found))}
        check_columns(len(paths))
    if not paths:
        raise refusal("no line of the file is a JSON object; each line must hold one row")
    # A key that is null in some rows and an object in others is a branch, not a leaf.
    branches = {leaf[:depth] for leaf in paths for depth in range(1, len(leaf))}
    leaves = [leaf for leaf in paths if leaf not in branches]
    spellings = defaultdict(list)
    for index, leaf in enumerate(leaves):
        spellings[fold(_flat_name(leaf))].append(index)
    columns = ", ".join(
        f"coalesce({', '.join(f'v[{index + 1}]' for index in indexes)}) AS c{column}"
        for column, indexes in enumerate(spellings.values())
    )
    pointers = ", ".join(literal(pointer_to(leaf)) for leaf in leaves)
    return [_flat_name(leaves[indexes[0]]) for indexes in spellings.values()], (
        f"SELECT {columns}, broken FROM (SELECT json_extract_string(json, [{pointers}]) AS v,"
        f" json_type(json) IS DISTINCT FROM 'OBJECT' AS broken FROM {source})"
    )


def parquet_cells(
    db: duckdb.DuckDBPyConnection, path: Path, row_lists: Collection[str], warnings: WarningList
) -> tuple[list[str], str]:
    rows = f"read_parquet({literal(path)})"
    source = db.sql(f"FROM {rows}")
    for key, kind in zip(source.columns, source.types, strict=True):
        if key in row_lists and str(kind).startswith("STRUCT") and kind.id == "list":
            _warn_of_row_list(db, key, f"len({key})", rows, warnings)
            rows = f"(SELECT * REPLACE (unnest({key}) AS {key}) FROM {rows})"
    source = db.sql(f"FROM {rows}")
    check_rows(source.count("*").fetchall()[0][0])
    fields = [
        found
        for name, kind in zip(source.columns, source.types, strict=True)
        for found in _fields((name,), kind)
    ]
    check_columns(len(fields))
    columns = ", ".join(f"{text} AS c{index}" for index, (_, text) in enumerate(fields))
    return [_flat_name(leaf) for leaf, _ in fields], (
        f"SELECT {columns}, false AS broken FROM {rows}"
    )


def _warn_of_row_list(
    db: duckdb.DuckDBPyConnection, key: str, length: str, source: str, warnings: WarningList
) -> None:
    query = f"SELECT count(*), coalesce(sum({length}), 0) FROM {source}"
    records, rows = db.execute(query).fetchall()[0]
    check_rows(rows)
    warnings.add(
        "nested_list_as_rows",
        f"Each entry of {show(key)} is a row: {rows:,} in {records:,} records.",
        columns=[key],
    )


def _leaves(structure: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    # DuckDB gives an empty object's structure as plain text.
    for key, kind in structure.items() if isinstance(structure, dict) else ():
        if isinstance(kind, dict) and len(path) < 3:
            yield from _leaves(kind, (*path, key))
        else:
            yield (*path, key), kind


def _fields(path: tuple[str, ...], kind: Any) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yields each leaf of a Parquet column, with the SQL for its text."""
    column = ".".join('"' + name.replace('"', '""') + '"' for name in path)
    if kind.id == "struct":
        for name, inner in kind.children:
            yield from _fields((*path, name), inner)
    elif kind.id == "map":
        pairs = f"list_transform(map_entries({column}), lambda e: concat(e.key, '=', e.value))"
        yield path, f"array_to_string({pairs}, ';')"
    elif kind.id in ("float", "double", "decimal"):  # 351.00 is the 351 that targeting names
        yield path, rf"regexp_replace({column}::VARCHAR, '\.0*$|(\.\d*[1-9])0+$', '\1')"
    elif kind.id == "blob":  # older writers store text as bytes
        yield path, f"coalesce(try(decode({column})), {column}::VARCHAR)"
    else:
        yield path, f"to_json({column})::VARCHAR" if kind.id == "list" else f"{column}::VARCHAR"


def _flat_name(path: tuple[str, ...]) -> str:
    return tidy(".".join(path[1:] if len(path) > 1 and fold(path[0]) == "features" else path))
