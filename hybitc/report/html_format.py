"""The answer as HTML, for notebooks."""

from __future__ import annotations

from html import escape

from hybitc.diagnostics.display import printable_lines
from hybitc.posterior.answer import Answer, Summary
from hybitc.report import overview
from hybitc.report.histogram import heading, histogram, with_histograms

LONGEST_BAR = 12  # em


def format_html(answer: Answer) -> str:
    titles = "".join(f"<th>{title}</th>" for title in ("query", *overview.titles(answer)))
    rows = "".join(_summary_row(summary, answer) for summary in answer.queries)
    warnings = "".join(f"<p><strong>Warning:</strong> {_text(warning)}</p>" for warning in answer.warnings)
    histograms = "".join(_histogram(summary) for summary in with_histograms(answer.queries))
    return (
        # These classes keep MathJax from reading a label's dollar signs as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<table><thead><tr>{titles}</tr></thead><tbody>{rows}</tbody></table>"
        f"<p>{'<br>'.join(overview.verdict(answer))}</p>{warnings}"
        f'<div style="display:flex;flex-wrap:wrap;gap:2em;align-items:flex-start">{histograms}</div></div>'
    )


def _text(text: str) -> str:
    return escape(printable_lines(text))


def _summary_row(summary: Summary, answer: Answer) -> str:
    titles = overview.titles(answer)
    if texts := overview.cells(summary, answer):
        cells = "".join(f"<td>{texts.get(title, '')}</td>" for title in titles)
    else:
        cells = f'<td colspan="{len(titles)}">{_text(overview.remark(summary))}</td>'
    return f"<tr><th>{_text(summary.name)}</th>{cells}</tr>"


def _histogram(summary: Summary) -> str:
    cell = '<td style="padding:0 .5em">'
    rows = "".join(
        f"<tr>{cell}{_text(row.label)}</td>{cell}{row.probability}</td>{cell}"
        f'<div style="background:#3b75af;height:1em;width:{row.bar * LONGEST_BAR:.2f}em"></div></td></tr>'
        for row in histogram(summary)
    )
    return f"<table><caption><strong>{_text(heading(summary))}</strong></caption>{rows}</table>"
