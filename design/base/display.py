"""Short tables for notebooks."""

import html
from collections.abc import Mapping


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """Every value stays text."""
    cell = '<td style="text-align: left">{}</td>'
    lines = (
        f"<tr>{cell.format(html.escape(name))}{cell.format(html.escape(_short(str(value))))}</tr>"
        for name, value in rows.items()
    )
    return f"<table><caption>{html.escape(title)}</caption>{''.join(lines)}</table>"


def _short(text: str) -> str:
    return text if len(text) <= 400 else text[:399] + "…"
