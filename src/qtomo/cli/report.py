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
from .._version import __version__
from .analysis import Analysis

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


def page(result: Analysis, title: str, matrix: Complexes | None, rows: Rows) -> str:
    name = html.escape(os.path.basename(result.file))
    if importlib.util.find_spec("matplotlib") is None:
        pictures = "<p>For pictures, install qtomo with its extra <code>plot</code>.</p>"
    else:
        pictures = "\n".join(_figure(*picture) for picture in _pictures(result))
    warnings = "".join(f'<p class="warning">{html.escape(text)}</p>' for text in result.warnings)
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
<p>{html.escape(repr(result.fit.data).strip("<>").partition(": ")[2])}</p>
{warnings}
{summary_html(title, matrix, rows)}
<div class="pictures">
{pictures}
</div>
<footer>qtomo {__version__}. {result.kind.conventions(result.fit.data)} {_GAP}</footer>
</body>
</html>
"""
