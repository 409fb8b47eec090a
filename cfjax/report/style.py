"""The matplotlib style and the layout that all figures share.

Figures are sized for print, and stay legible in greyscale and to colour-blind readers.
"""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from cfjax.files.storage import atomic_write
from cfjax.report import lettering

# The colours are Okabe and Ito's palette. Colours, dashes and markers repeat with different
# periods, so that no two curves look the same.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^vDPX<>"
_RC_PARAMS: Any = {
    # This font resembles Times, comes with matplotlib, and is quick to embed in a PDF.
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "grid.color": "0.9",
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_PANEL_INCHES = (3.6, 2.8)
# A higher level of PNG compression takes longer, and saves only 2%.
_FORMATS: dict[str, Any] = {"png": {"pil_kwargs": {"compress_level": 2}}, "pdf": {}}


def line_style(index: int) -> dict[str, Any]:
    """Return the matplotlib line options for a figure's curve with this index."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "none",
    }


@contextlib.contextmanager
def context(math_labels: bool) -> Iterator[None]:
    """Apply this style within the context. Text is parsed as math only with `math_labels`."""
    with matplotlib.rc_context(_RC_PARAMS | {"text.parse_math": math_labels}):
        yield


@contextlib.contextmanager
def panels(
    stem: Path, count: int, caption: str, columns: int = 2
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure and its `count` axes, and save it when the context ends. No display is used.

    Args:
        stem: the path without its extension. Both a PNG and a PDF file are written.
        caption: small text above the panels, which is wrapped to the figure's width.
        columns: the largest number of panels in a row.
    """
    columns = min(columns, count)
    width = max(_PANEL_INCHES[0] * columns, 5)
    rows = -(-count // columns)
    lines = [line for part in caption.split("\n") for line in textwrap.wrap(part, int(21 * width))]
    size = width, _PANEL_INCHES[1] * rows + 0.7 + 0.12 * len(lines)
    engine = ConstrainedLayoutEngine()
    figure = Figure(figsize=size, layout=engine)
    FigureCanvasAgg(figure)
    figure.suptitle("\n".join(lines), fontsize=7.5, color="0.35")
    yield figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    lettering.typeset(figure.findobj(Text), matplotlib.rcParams["text.parse_math"])
    with warnings.catch_warnings():
        # `lettering.typeset` has already warned of missing glyphs.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")
        # Compute the layout once for both files. Otherwise `savefig` would draw each of them twice.
        engine.execute(figure)
        figure.set_layout_engine(None)
        for extension, options in _FORMATS.items():
            with atomic_write(stem.with_name(f"{stem.name}.{extension}")) as file:
                figure.savefig(file, format=extension, dpi=200, **options)


def warm_up() -> None:
    """Draw a tiny figure, so that matplotlib loads its fonts and file writers in advance."""
    with context(False):
        figure = Figure(figsize=(1, 1))
        figure.text(0, 0, "0")
        for extension in _FORMATS:
            figure.savefig(io.BytesIO(), format=extension)


def legend(figure: Figure, handles: dict[str, Any]) -> None:
    """Put one legend below all panels, where it hides no curve. `handles` are keyed by label."""
    longest = max(map(len, handles), default=1)
    columns = max(1, int(figure.get_figwidth() / (0.7 + 0.055 * longest)))
    lettering.legend(
        figure, handles.values(), list(handles), loc="outside lower center", ncols=min(columns, 4)
    )
    figure.set_figheight(figure.get_figheight() + 0.17 * (-(-len(handles) // min(columns, 4)) - 2))


def log_axis(axis: Any, decades: float) -> None:
    """Make an axis logarithmic, with plain numbers as ticks, spaced to suit `decades` of range."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.3 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def log_if_wide(axis: Any, values: NDArray) -> None:
    """Make an axis logarithmic if its finite values are positive and span more than a decade."""
    values = values[np.isfinite(values)]
    if values.size and values.max() > 10 * values.min() > 0:
        log_axis(axis, np.log10(values.max() / values.min()))
        # The interval of a rare event can reach down by many decades, and must not set the scale.
        if axis.get_view_interval()[0] < values.min() / 10:
            axis.axes.set(**{f"{axis.axis_name}lim": (values.min() / 10, 3 * values.max())})
