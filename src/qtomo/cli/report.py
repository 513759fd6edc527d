"""The report: one HTML file with no scripts, which fetches nothing."""

import base64
import functools
import html
import importlib.util
import io
import os
from collections.abc import Callable, Iterator
from typing import Any

from .._kinds.kind import Picture
from .._uncertainty.goodness import Tested
from .._util import Complexes
from .._util.display import Rows, summary_html
from .._util.immutable import column_rows
from .._version import __version__
from .analysis import Analysis
from .sweep import Sweep
from .table import printed_cells

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; }
div { overflow-x: auto; }
table { border-collapse: collapse; margin: 0.8rem 0; }
th, td { padding: 0.2rem 0.7rem; border-bottom: 1px solid #e4e4e4; text-align: right; }
table[style] { font-size: 0.8rem; }
table[style] td { padding: 0.2rem 0.25rem; }
.warning { background: #fff3dc; border-left: 4px solid #d9772b; padding: 0.5rem 0.8rem; }
.pictures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr));
            gap: 1rem; }
figure { margin: 0; }
img { width: 100%; }
figcaption, footer { color: #666; font-size: 0.85rem; }
footer { margin-top: 2rem; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_GAP = "The optimality gap bounds how much log-likelihood any other estimate could gain."


def _pictures(result: Analysis) -> Iterator[Picture]:
    from .. import plot

    fit, ensemble, draw = result.fit, result.ensemble, functools.partial
    yield from result.kind.pictures(plot, fit, fit if ensemble is None else ensemble, result.target)
    if isinstance(fit, Tested):
        yield "Residuals; the band is ±2σ", False, draw(plot.residuals, fit)
    for key, label, measure, _, drawn in result.figures:
        if ensemble is not None and drawn:
            level = result.estimates[key].level
            histogram = draw(plot.histogram, ensemble, measure, level=level, label=label)
            yield f"The scatter of the {label}", False, histogram


def _figure(caption: str, solid: bool, draw: Callable[..., Any]) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure((5.2, 4), layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot(projection="3d" if solid else None))
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    source, text = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
    return (
        f'<figure><img alt="{text}" src="data:image/png;base64,{source}">'
        f"<figcaption>{text}</figcaption></figure>"
    )


def _sweep_pictures(sweep: Sweep) -> Iterator[Picture]:
    from .. import plot

    for key, label, *_ in sweep.figures:
        values = {
            member if len(member) > 1 else member[0]: result.estimates.get(key, result.values[key])
            for member, result in sweep.results.items()
            if key in result.values
        }
        draw = functools.partial(plot.sweep, values, parameter=sweep.axis, label=label)
        yield f"The {label}, with its interval", False, draw


def sweep_picture(sweep: Sweep, form: str) -> bytes:
    """A panel for each measure."""
    from matplotlib.figure import Figure

    draws, image = [draw for *_, draw in _sweep_pictures(sweep)], io.BytesIO()
    across = min(len(draws), 2)
    down = -(-len(draws) // across)
    figure = Figure((4.6 * across, 3.1 * down), layout="constrained")
    for i, draw in enumerate(draws, 1):
        draw(ax=figure.add_subplot(down, across, i))
    figure.savefig(image, format=form, dpi=150)
    return image.getvalue()


def sweep_page(sweep: Sweep) -> str:
    header, *rows = ([*map(html.escape, row)] for row in printed_cells(sweep))
    lines = ["".join(f"<th>{cell}</th>" for cell in header)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    table = f"<div><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"
    first, news = next(iter(sweep.results.values())), [text for _, text in sweep.messages()]
    name, about = f"A sweep by {', '.join(sweep.parameters)}", f"{len(sweep.members)} members"
    return _page(first, name, about, news, table, sweep.columns, _sweep_pictures(sweep))


def page(result: Analysis, title: str, matrix: Complexes | None, rows: Rows) -> str:
    data, body = result.fit.data, summary_html(title, matrix, rows)
    name, about = os.path.basename(result.file), repr(data).split("\n")[0].strip("<>")
    about, columns = about.partition(": ")[2], column_rows(data)
    return _page(result, name, about, result.warnings, body, columns, _pictures(result))


def _page(
    result: Analysis,
    name: str,
    about: str,
    news: list[str],
    body: str,
    columns: Rows,
    drawings: Iterator[Picture],
) -> str:
    """``body`` is HTML, and all else is text."""
    name = html.escape(name)
    if importlib.util.find_spec("matplotlib") is None:
        pictures = "<p>For pictures, install qtomo with its extra <code>plot</code>.</p>"
    else:
        pictures = "\n".join(_figure(*picture) for picture in drawings)
    warnings = "".join(f'<p class="warning">{html.escape(text)}</p>' for text in news)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{name} · qtomo</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{name}</h1>
<p>{html.escape(about)}</p>
{warnings}
{body}
{summary_html("Columns", None, columns) if columns else ""}
<div class="pictures">
{pictures}
</div>
<footer>qtomo {__version__}. {result.kind.conventions(result.fit.data)} {_GAP}</footer>
</body>
</html>
"""
