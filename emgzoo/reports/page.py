"""The parts of a report's page. Everything is embedded, and text stays text."""

import base64
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from emgzoo.plots.style import NARROW, WIDE, to_png
from emgzoo.reports.tables import Table


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def definitions(meanings: Mapping[str, str]) -> str:
    entries = (f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in meanings.items())
    return f"<dl>{''.join(entries)}</dl>"


def table(content: Table) -> str:
    return f'<div class="scroll">{content.html()}</div>'


def picture(draw: Callable[[float], Figure], description: str) -> str:
    """Drawn at two widths, since a wide figure's text is unreadable once a phone has shrunk it."""
    wide, narrow = (
        f"data:image/png;base64,{base64.b64encode(to_png(draw(width), dpi)).decode()}"
        for width, dpi in ((WIDE, 130), (NARROW, 170))
    )
    return (
        f'<picture><source media="(max-width: 640px)" srcset="{narrow}">'
        f'<img alt="{escape(description)}" src="{wide}"></picture>'
    )


def document(title: str, parts: Iterable[str]) -> str:
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>"
        f"<body><main><h1>{escape(title)}</h1>{''.join(parts)}</main></body></html>\n"
    )
