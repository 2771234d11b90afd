"""What every plot shares: colours, new axes, and saving."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY = "#CC79A7", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY, LIGHT_GREY = "#555555", "#CCCCCC"


def figure_or_new(figure: Figure | None, width: float, height: float) -> Figure:
    """The caller's figure, or a new pyplot figure of this size in inches."""
    if figure is not None:
        return figure
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(axes: Axes | None) -> Axes:
    """The caller's axes, or new ones, in the house style."""
    return tidy(figure_or_new(None, 5.0, 3.6).add_subplot() if axes is None else axes)


def tidy(axes: Axes) -> Axes:
    """Drop the frame lines that carry no information."""
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: str) -> str:
    """Users' text, escaped so that matplotlib does not read it as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def save(figure: Figure, stem: Path) -> None:
    """Write the figure as PNG and PDF, and release it."""
    save_as(figure, *(stem.with_name(stem.name + suffix) for suffix in (".png", ".pdf")))


def save_as(figure: Figure, *paths: Path) -> None:
    """Write the figure in the format that each path's suffix names, and release it."""
    import matplotlib
    from matplotlib import pyplot

    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        for path in paths:
            figure.savefig(path, dpi=200)
    pyplot.close(figure)
