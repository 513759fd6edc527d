"""The report: one HTML file with no scripts, which fetches nothing."""

import base64
import functools
import html
import importlib.util
import io
import os
from collections.abc import Callable, Iterator
from typing import Any

from .._display import summary_html
from .._types import Complexes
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


def _pictures(result: Analysis) -> Iterator[tuple[str, bool, Callable[..., Any]]]:
    """Each one's caption, whether it is three-dimensional, and how to draw it on ``ax``."""
    from .. import plot

    fit, ensemble, draw = result.fit, result.ensemble, functools.partial
    shown, d = fit if ensemble is None else ensemble, len(result.matrix)
    if result.command == "fit":
        if d <= 16:
            yield "The real part of the state", True, draw(plot.bars, shown, "real")
            yield "The imaginary part of the state", True, draw(plot.bars, shown, "imag")
        yield "The size and phase of each element", False, draw(plot.phase_matrix, shown)
        if d == 2:
            yield "The Bloch vector", True, draw(plot.bloch_sphere, shown)
        if not d & (d - 1):
            yield "Pauli expectations", False, draw(plot.paulis, shown, target=result.target)
    if result.command == "process":
        n = fit.channel.input_dim
        if n * n == d and not n & (n - 1):
            yield "χ in the Pauli basis", False, draw(plot.chi, fit)
            yield "The Pauli transfer matrix", False, draw(plot.transfer_matrix, fit)
    if result.command == "homodyne":
        yield "The Wigner function, before the detector's loss", False, draw(plot.wigner, fit)
        yield "The samples", False, draw(plot.samples, fit)
        yield "The photon distribution", False, draw(plot.photons, shown)
        levels = [str(n) for n in range(d)]
        yield "The state in the Fock basis", False, draw(plot.phase_matrix, fit, labels=levels)
    else:
        yield "Residuals; the band is ±2σ", False, draw(plot.residuals, fit)
    for key, label, measure in result.figures:
        if ensemble is not None and key not in ("fidelity", "entropy"):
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


def _conventions(result: Analysis) -> str:
    data = result.fit.data
    if result.command == "homodyne":
        return f"x = (a exp(−iθ) + a† exp(iθ)) √v, with vacuum variance v = {data.vacuum_variance}."
    sign = "+" if data.measurement.r_sign == 1 else "−"
    return f"The first qubit is the leftmost factor; H = |0⟩ and R = (H {sign} iV)/√2."


def page(
    result: Analysis, title: str, matrix: Complexes | None, rows: list[tuple[str, str]]
) -> str:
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
<footer>qtomo {__version__}. {_conventions(result)} {_GAP}</footer>
</body>
</html>
"""
