"""A creative as the markup of a bid. It brings its own sandbox, whoever draws it."""

from html import escape
from typing import NamedTuple, Self

from adalloc.schema.creative import Creative

CLICK_URL = "${CLICK_URL}"
_SANDBOX = "allow-scripts allow-popups allow-popups-to-escape-sandbox"
_HEAD = '<!doctype html><base target="_blank"><body style="margin:0;overflow:hidden">'
# A link of the creative's own leads where it says, and is counted on the side.
_LISTENER = """<script>addEventListener("click", (event) => {
  const url = "${CLICK_URL}";
  if (!event.isTrusted) return;
  if (event.target.closest("a[href]")) fetch(url + "?stay", { mode: "no-cors", keepalive: true });
  else if (HAS_LINK) open(url, "_blank", "noopener");
}, true)</script>"""


class Markup(NamedTuple):
    width: int
    height: int
    link: str | None
    pieces: list[str]
    """The click's address goes between them."""

    @classmethod
    def of(cls, creative: Creative) -> Self:
        width, height = map(int, creative.size.split("x"))
        size, html = f'width="{width}" height="{height}"', creative.html
        if html is None:
            image = f'<img src="{escape(creative.image or "")}" {size} alt="Advertisement">'
            html = f'<a href="{CLICK_URL}" rel="noopener sponsored">{image}</a>'
        elif CLICK_URL not in html:
            html = _LISTENER.replace("HAS_LINK", "true" if creative.link else "false") + html
        frame = (
            f'<iframe sandbox="{_SANDBOX}" {size} title="Advertisement"'
            f' style="display:block;border:0" srcdoc="{escape(_HEAD + html)}"></iframe>'
        )
        return cls(width, height, creative.link, frame.split(CLICK_URL))

    def write(self, events: str, token: str) -> str:
        """Neither the events' address nor a token has a character that needs escaping."""
        pixel = f'<img src="{events}/impression/{token}" alt="" hidden>'
        return pixel + f"{events}/click/{token}".join(self.pieces)
