"""The job page's view of a plan, as one HTML file that needs no server."""

import base64
import gzip
import hashlib
import posixpath
import re

from adalloc.files import delivery_csv, plan_csv
from adalloc.schema import Result
from app.pages.assets import CHART_LIBRARY, STYLES, read_asset, templates

_IMPORT = re.compile(r'^import \{[^}]*\} from "([^"]+)";\n', re.MULTILINE)


def render_report(result: Result, title: str) -> str:
    style = "\n".join(map(read_asset, STYLES))
    library = read_asset(CHART_LIBRARY)
    script = _bundle("report.js", set())
    policy = (
        f"default-src 'none'; script-src {_hash(library)} {_hash(script)};"
        f" style-src {_hash(style)}; img-src data:; base-uri 'none'; form-action 'none';"
        " require-trusted-types-for 'script'"
    )
    files = {
        # Without a byte order mark, Excel reads UTF-8 as its local code page.
        "plan.csv": "\ufeff" + plan_csv(result.plan),
        "delivery.csv": "\ufeff" + delivery_csv(result.plan),
        "channels.json": result.channels.model_dump_json(),
        "policy.json": result.policy.model_dump_json(),
    }
    return templates.get_template("report.html").render(
        title=title.encode(errors="replace").decode(),  # A file's name may not be Unicode.
        policy=policy,
        style=style,
        library=library,
        script=script,
        # With no `<` in it, nothing in the data can end its element.
        plan=result.plan.model_dump_json().replace("<", "\\u003c"),
        files={name: _pack(text) for name, text in files.items()},
    )


def _bundle(module: str, seen: set[str]) -> str:
    """Returns a module after all that it imports. They share a scope, so names must differ."""
    if module in seen:
        return ""
    seen.add(module)
    source, folder = read_asset(module), posixpath.dirname(module)
    imported = [posixpath.normpath(posixpath.join(folder, p)) for p in _IMPORT.findall(source)]
    return "".join(_bundle(name, seen) for name in imported) + _IMPORT.sub("", source)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _pack(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=4, mtime=0)).decode()
