"""A self-contained HTML page. Its policy forbids every request, and all text in it is escaped."""

import base64
import hashlib
import io
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

from spark_geostat.data import Field


class Code(NamedTuple):
    """Text that is shown preformatted."""

    text: str


class Section(NamedTuple):
    """A titled part of a report.

    An item is a str for a paragraph, a mapping for a table, Code, a Matplotlib figure, or a Field
    for the interactive viewer.
    """

    title: str
    items: Sequence[Any]


def render_page(title: str, sections: Sequence[Section]) -> str:
    """Render the sections as one HTML document, with its style, script and pictures inline."""
    assets = files("spark_geostat.results.plots") / "assets"
    style = (assets / "report.css").read_text(encoding="utf-8")
    script = (assets / "viewer.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{digest}'"
    )
    body = "".join(map(_section_html, sections))
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" '
        'href="data:,">\n'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}<script>{script}</script></body></html>\n"
    )


def _section_html(section: Section) -> str:
    items = "".join(_item_html(item, section.title) for item in section.items)
    return f"<section><h2>{escape(section.title)}</h2>{items}</section>\n"


def _item_html(item: Any, title: str) -> str:
    if isinstance(item, str):
        return f"<p>{escape(item)}</p>"
    if isinstance(item, Code):
        return f"<pre>{escape(item.text)}</pre>"
    if isinstance(item, Mapping):
        cells = (f"<th>{escape(key)}</th><td>{escape(value)}</td>" for key, value in item.items())
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"
    if isinstance(item, Field):
        from spark_geostat.results.plots.viewer import viewer_data

        return f'<div class="viewer" data-field="{escape(viewer_data(item))}"></div>'
    picture = io.BytesIO()
    item.savefig(picture, format="png", dpi=100)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{encoded}">'
