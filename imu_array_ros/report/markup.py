"""HTML building blocks. They escape the text that they are given."""

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape

DEGREES = 180 / math.pi
Images = dict[str, bytes]


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>\n"


def number(value: float | None, scale: float = 1.0, missing: str = "not shown") -> str:
    if value is None:
        return missing
    return f"{value * scale:{'.0f' if 999 < abs(value * scale) < 1e6 else '#.3g'}}".rstrip(".")


def table(caption: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(tag("th", cell) for cell in head)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'{tag("p", caption, "source")}<div class="wide"><table>{body}</table></div>\n'


def terms(*definitions: tuple[str, str]) -> str:
    text = " ".join(f"<dfn>{escape(term)}</dfn> {escape(rest)}." for term, rest in definitions)
    return f'<p class="source">{text}</p>\n'


def folded(label: str, html: str) -> str:
    """`html` is not escaped."""
    return f"<details>{tag('summary', label)}{html}</details>\n"


def card(label: str, value: str, remark: str) -> str:
    return f'<div class="card">{escape(label)}{tag("b", value)}{tag("small", remark)}</div>'


def figure(png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f'<figure><div class="wide">{image}</div>{tag("figcaption", caption)}</figure>\n'
