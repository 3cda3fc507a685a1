"""A report as one HTML page, which runs no script and fetches nothing."""

import html
from collections.abc import Iterator

from ratesfw.files.reports.document import Document, Panel, Section
from ratesfw.files.reports.rendering import Value, plain_columns, shown, visible

_MOST_ROWS, _MOST_WARNINGS = 2000, 200  # a browser is slow beyond; a workbook has them all
_GAIN, _LOSS = "38, 110, 180", "205, 90, 40"  # blue and orange, which the colour-blind tell apart
_STYLE = f"""
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 72rem; margin: 2rem auto;
  padding: 0 1rem; }}
h1 {{ font-size: 1.6rem; margin-bottom: .4rem; }}
h2 {{ font-size: 1.15rem; margin: 2rem 0 .2rem; padding-top: .7rem; border-top: 1px solid #cfd6df; }}
nav a {{ margin-right: 1rem; color: rgb({_GAIN}); white-space: nowrap; }}
p, dt {{ color: #55606e; }}
p {{ margin: 0 0 .8rem; }}
dl {{ display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1.2rem; }}
dd {{ margin: 0; }}
dd, li {{ overflow-wrap: anywhere; }}
#warnings ul {{ background: #fff6df; margin: .5rem 0; padding: .6rem 1rem .6rem 2rem; }}
.panels {{ display: flex; flex-wrap: wrap; gap: 1.2rem 2.5rem; align-items: flex-start; }}
.panels > div {{ max-width: 100%; overflow-x: auto; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; print-color-adjust: exact; }}
caption {{ text-align: left; font-weight: 600; padding-bottom: .2rem; white-space: nowrap; }}
th, td {{ padding: .15rem .65rem; text-align: left; white-space: nowrap; unicode-bidi: isolate; }}
th {{ color: #55606e; font-weight: 600; border-bottom: 1px solid #8d98a6; }}
td {{ border-bottom: 1px solid #edf0f4; }}
.amount {{ text-align: right; }}
.total td {{ font-weight: 600; background: #f3f5f8; }}
.track {{ width: 8rem; height: .8rem; background: linear-gradient(#8d98a6, #8d98a6) center / 1px 100% no-repeat; }}
.track div {{ height: 100%; }}
"""


def web_page(document: Document) -> str:
    links = (f'<a href="#{_anchor(one)}">{_text(one.title)}</a>' for one in document.sections)
    facts = (f"<dt>{_text(name)}</dt><dd>{_text(fact)}</dd>" for name, fact in document.facts)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(document.title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{_text(document.title)}</h1>\n<nav>{' '.join(links)}</nav>\n<dl>{''.join(facts)}</dl>",
        *_warnings(document),
        *(line for section in document.sections for line in _section(section)),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _warnings(document: Document) -> Iterator[str]:
    if not document.warnings:
        return
    yield '<section id="warnings"><h2>Warnings</h2><ul>'
    yield from (f"<li>{_text(warning)}</li>" for warning in document.warnings[:_MOST_WARNINGS])
    if (more := len(document.warnings) - _MOST_WARNINGS) > 0:
        yield f"<li>and {more:,} more, which a workbook would list</li>"
    yield "</ul></section>"


def _section(section: Section) -> Iterator[str]:
    yield f'<section id="{_anchor(section)}"><h2>{_text(section.title)}</h2><p>{_text(section.note)}</p>'
    yield '<div class="panels">'
    for panel in section.panels:
        yield "<div>"
        yield from _table(panel)
        yield "</div>"
    yield "</div></section>"


def _table(panel: Panel) -> Iterator[str]:
    table, places, largest = panel.table, panel.places(), panel.largest() or 1.0
    if panel.kind == "list" and len(table) > _MOST_ROWS:
        yield f"<p>These are the first {_MOST_ROWS:,} of {len(table):,} rows. A workbook would have them all.</p>"
        table = table.head(_MOST_ROWS)
    names, columns = plain_columns(table)
    classes = [' class="amount"' if dtype.kind == "f" else "" for dtype in table.dtypes]
    headings = (f'<th scope="col"{own}>{_text(name)}</th>' for name, own in zip(names, classes, strict=True))
    yield f"<table><caption>{_text(panel.title)}</caption>" if panel.title else "<table>"
    yield f"<thead><tr>{''.join(headings)}{'<th></th>' if panel.kind == 'ladder' else ''}</tr></thead><tbody>"
    for number, row in enumerate(zip(*columns, strict=True)):
        is_total = number >= len(table) - panel.totals
        cells = [_cell(value, places, largest if panel.kind == "map" else None) for value in row]
        if panel.kind == "ladder":
            cells.append("<td></td>" if is_total else _bar(row[-1] / largest))
        yield ('<tr class="total">' if is_total else "<tr>") + "".join(cells) + "</tr>"
    yield "</tbody></table>"


def _cell(value: Value, places: int, darkest: float | None) -> str:
    if not isinstance(value, float):
        return f"<td>{_text(shown(value, places))}</td>"
    shade = ""
    if darkest:
        shade = f' style="background: rgba({_GAIN if value > 0 else _LOSS}, {0.55 * abs(value) / darkest:.2f})"'
    text = "" if darkest and not round(value, places) else shown(value, places)
    return f'<td class="amount"{shade}>{text}</td>'


def _bar(share: float) -> str:
    """From the middle of its cell, to the right for a gain."""
    left, width, colour = 50 + 50 * min(share, 0.0), 50 * abs(share), _GAIN if share > 0 else _LOSS
    style = f"margin-left: {left:.1f}%; width: {width:.1f}%; background: rgb({colour})"
    return f'<td><div class="track"><div style="{style}"></div></div></td>'


def _anchor(section: Section) -> str:
    return _text(section.title.lower().replace(" ", "-"))


def _text(text: str) -> str:
    return html.escape(visible(text))
