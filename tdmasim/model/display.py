"""The HTML summary with which the public objects show themselves in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

_MAX_ROWS = 20


def html_summary(
    title: str, facts: Mapping[str, object], headers: Sequence[str] = (), rows: Iterable[Sequence[object]] = ()
) -> str:
    """Return escaped HTML with a title, a table of the facts that are not None, and the first of `rows`."""

    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    known = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(str(value))}</td></tr>"
        for name, value in facts.items()
        if value is not None
    )
    listed = list(rows)
    table = ""
    if listed:
        more = f"<p>And {len(listed) - _MAX_ROWS:,} more.</p>" if len(listed) > _MAX_ROWS else ""
        body = "".join(line("td", row) for row in listed[:_MAX_ROWS])
        table = f"<table><thead>{line('th', headers)}</thead><tbody>{body}</tbody></table>{more}"
    # These classes keep MathJax from reading dollar signs in users' names.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>{known}</table>{table}</div>'
