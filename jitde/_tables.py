"""Small tables, as text and as HTML."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

MOST_ROWS = 40


def cell(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=12, edgeitems=4, max_line_width=10_000, separator=", ")
    return f"{value:.8g}" if isinstance(value, float | np.floating) else str(value)


def as_text(rows: Sequence[Sequence[Any]]) -> str:
    cells = [[cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip() for row in cells
    )


def as_html(rows: Sequence[Sequence[Any]], caption: str = "", header_row: bool = False) -> str:
    """The first column is the heading, or else the first row. All text is escaped, from MathJax too."""

    def element(value: Any, is_heading: bool) -> str:
        tag = "th" if is_heading else "td"
        return f'<{tag} style="text-align: left">{html.escape(cell(value))}</{tag}>'

    body = "".join(
        "<tr>" + "".join(element(value, i == 0 if header_row else j == 0) for j, value in enumerate(row)) + "</tr>"
        for i, row in enumerate(rows)
    )
    title = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    return f'<table class="tex2jax_ignore mathjax_ignore">{title}{body}</table>'


class Table(np.recarray):
    """A NumPy record array that prints as a table."""

    def _rows(self) -> list[Any]:
        names = self.dtype.names or ()
        cut = [["..."] * len(names)] * (self.size > MOST_ROWS)
        return [names, *self.ravel()[:MOST_ROWS].tolist(), *cut]

    def __repr__(self) -> str:
        return as_text(self._rows()) if self.dtype.names else repr(np.asarray(self))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self._rows(), header_row=True)
