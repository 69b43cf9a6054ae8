"""A figure as an image that a web page can hold."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

_SIZE = (7.2, 4.2)  # inches; two fit on a printed page


def svg_uri(draw: Callable[..., Any]) -> str:
    """Call ``draw(ax=...)`` on a new figure, and return that as a data URI."""
    import matplotlib.style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # Text stays text, so that the browser's fonts show names in any script.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "statsalt"}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does")
        # Not through pyplot, which would open a window or show it in a notebook.
        canvas = FigureCanvasAgg(Figure(_SIZE, layout="constrained"))
        draw(ax=canvas.figure.add_subplot())
        svg = io.BytesIO()
        canvas.figure.savefig(svg, format="svg", metadata={"Date": None})
    # As an image, an SVG can neither run scripts nor clash with another's ids.
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
