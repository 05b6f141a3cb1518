"""What all figures share."""

import io
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure as BareFigure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

ACCENT, SECOND, GREY = "#d55e00", "#0072b2", "#666666"


class Figure(BareFigure):
    def _repr_png_(self) -> bytes:
        """A notebook then shows it, although pyplot does not know of it."""
        return png(self)


Drawings = dict[str, Callable[[], Figure]]  # by name; each is drawn when it is called


def png(figure: BareFigure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def plain_log(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis with plain numbers."""
    wide = high > 4 * low
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(6))
    axis.set_major_formatter(ScalarFormatter(useOffset=False))
    axis.set_minor_formatter(NullFormatter())
