"""HTML building blocks. Every one escapes the text that it is given."""

import base64
from collections.abc import Iterable, Sequence
from html import escape


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>\n"


def number(value: float | None, scale: float = 1.0, missing: str = "not shown") -> str:
    return missing if value is None else f"{value * scale:#.3g}".rstrip(".")


def table(caption: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(tag("th", cell) for cell in head)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'{tag("p", caption, "source")}<div class="wide"><table>{body}</table></div>\n'


def card(label: str, value: str, remark: str) -> str:
    return f'<div class="card">{escape(label)}{tag("b", value)}{tag("small", remark)}</div>'


def figure(png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f'<figure><div class="wide">{image}</div>{tag("figcaption", caption)}</figure>\n'
