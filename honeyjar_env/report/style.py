"""One look for every figure."""

import io
import warnings
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from honeyjar_env.base.text import printable

# Okabe and Ito's palette. Markers differ too, so that colour is never the only cue.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
AMBER = "#E69F00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, AMBER, "#000000")
MARKERS = "os^DvPX*"


GREY = "#666666"
LEGEND_ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
LEGEND_ABOVE |= {"frameon": False, "borderaxespad": 0, "fontsize": "small"}


def new_figure(
    panels: int = 1, width: float = 7.2, height: float = 3.3
) -> tuple[Figure, list[Axes]]:
    """Create a figure without pyplot, so that it opens no window and has no global state."""
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def look_of(index: int) -> tuple[str, str]:
    """Return the colour and the marker of a method. The first 56 all look different."""
    return COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]


def label_of(name: str) -> str:
    """Shorten a user's name for a legend, and keep Matplotlib from reading it as mathematics."""
    return printable(name, 30).replace("$", r"\$")


def current_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.gca()


def finish(ax: Axes, x: str, y: str, grid: bool = True) -> Axes:
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    if grid:
        ax.grid(color="#e6e6e6", linewidth=0.6)
    return ax


def encoded(figure: Figure, kind: str) -> bytes:
    """Encode a figure reproducibly, with no date and no random ids."""
    metadata: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    file = io.BytesIO()
    settings = matplotlib.rc_context({"svg.hashsalt": "honeyjar", "pdf.fonttype": 42})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables spell out every name
        figure.savefig(file, format=kind, dpi=200, metadata=metadata.get(kind))
    figure.set_layout_engine("none")  # another format need not lay it out again
    return file.getvalue()
