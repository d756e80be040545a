"""Results as a notebook shows them."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from solarcurve.wording import format_table


class Table(NamedTuple):
    """Cells that are ready to be read, in a terminal, a page or a notebook."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    text_columns: int = 1  # the first ones, which are set to the left

    def __str__(self) -> str:
        return format_table(*self)


def to_html(title: str, *parts: Table | str) -> str:
    """A title, then tables and paragraphs. The notebook's own style applies."""
    body = (_table(part) if isinstance(part, Table) else _paragraph(part) for part in parts if part)
    # These classes keep MathJax from reading $...$ as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(body)}</div>'


def _paragraph(text: str) -> str:
    return f"<p>{'<br>'.join(escape(text).splitlines())}</p>"


def _table(table: Table) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        sides = ["left" if at < table.text_columns else "right" for at in range(len(cells))]
        tags = (f'<{tag} style="text-align:{sides[at]}">{escape(str(cell))}</{tag}>' for at, cell in enumerate(cells))
        return f"<tr>{''.join(tags)}</tr>"

    body = "".join(row(cells, "td") for cells in table.rows)
    return f"<table><thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table>"
