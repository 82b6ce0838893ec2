"""Where on a page a line may run: its creatives, their sizes, and its company."""

import re
from typing import Any

from adalloc.sheets.cells import Line
from adalloc.sheets.words import YES_OR_NO, CellError, is_everything, is_no_amount
from adalloc.tables.notes import show
from adalloc.targeting import fold

_SIZE = re.compile(r"\b([1-9][0-9]{0,4}) ?[x\u00d7*] ?([1-9][0-9]{0,4})(?: ?px)?\b", re.IGNORECASE)


def read_creatives(line: Line) -> str | None:
    """Makes the row's creatives. If it has none, returns the sizes to target in their place."""
    cells = line.cells
    written, name = cells.pop("sizes", ""), cells.pop("creative", "")
    markup = {term: cells.pop(term) for term in ("html", "image", "link") if term in cells}
    sizes = list(dict.fromkeys("x".join(size) for size in _SIZE.findall(written)))
    if "html" in markup:
        markup.pop("image", None)
    if ("html" in markup and sizes) or (markup.keys() == {"image", "link"} and len(sizes) == 1):
        cells["creatives"] = [
            {"id": name if name and len(sizes) == 1 else f"{name} {size}".strip(), "size": size}
            | markup
            for size in sizes
        ]
        return None
    if markup.keys() - {"link"}:
        line.notes.add(
            "term_unused",
            "The creative of {} was not used: HTML needs a size such as 300x250, and an image one"
            " size and a link.",
        )
    if sizes and not re.search(r"\w", _SIZE.sub("", written).replace("and", "")):
        return ", ".join(sizes)
    return None if not written or is_everything(written) else _SIZE.sub(r"\1x\2", written)


def page_terms(line: Line, label_cells: list[str], spellings: dict[str, str]) -> dict[str, Any]:
    """`spellings` gathers the sheet's labels, so that `Cars` and `cars` are one."""
    cells = line.cells
    parts = [part.strip() for cell in label_cells for part in re.split("[,;|\n]", cell)]
    labels = [part for part in parts if part and not is_no_amount(part)]
    if answer := next((label for label in labels if YES_OR_NO.get(label) == "yes"), None):
        raise CellError(
            "exclusions", f"{show(answer)} names no competitors; write a label like Cars"
        )
    labels = [spellings.setdefault(fold(each), each) for each in labels if not YES_OR_NO.get(each)]
    terms = {
        "creatives": cells.get("creatives"),
        "exclusions": list(dict.fromkeys(labels)),
        "roadblock": cells.get("roadblock") == "yes",
        "max_per_page": 1 if cells.get("roadblock") == "one" else cells.get("max_per_page"),
    }
    return {name: term for name, term in terms.items() if term}
