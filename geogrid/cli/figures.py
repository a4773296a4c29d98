"""What ``--panel``, ``--width``, ``--title`` and ``--overlay`` make of a command's figure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..geodesy.surface import Surface
from . import console
from .extent import Extent, quantity
from .outputs import save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4}


@dataclass
class Drawing:
    """The options of the figure. Make it before the fit, so that a mistake is reported at once."""

    path: Path | None
    panel: str | None
    width: str | None
    title: str | None
    overlays: Sequence[str] | None
    #: The variables that ``--panel`` may name, if they are known before the grid is.
    panels: Sequence[str] = ()
    _lines: list[list] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        flags = {"--panel": self.panel, "--width": self.width, "--title": self.title}
        for flag, given in (flags | {"--overlay": self.overlays}).items():
            if given and not self.path:
                raise ValueError(f"{flag} is for the figure. Give --plot FILE too.")
        if self.panel and self.panels and self.panel not in self.panels:
            raise ValueError(f"--panel takes {', '.join(self.panels)} here; not {self.panel}.")
        if self.width:
            from ..plot.sheets import WIDTHS

            if not WIDTHS[0] <= quantity(self.width, _MILLIMETRES) <= WIDTHS[1]:
                raise ValueError(
                    f"--width takes {WIDTHS[0]:g} to {WIDTHS[1]:g} mm with its unit, such as 85mm, "
                    f"12cm or 3.5in; not {self.width}."
                )

    def read_overlays(self, crs: str | None, extent: Extent) -> None:
        """Bring the files' lines to the coordinates of the grid."""
        for source in self.overlays or ():
            from ..io.faults.outlines import read_outlines

            surface = Surface.around(crs, tuple(np.reshape(extent.region, (2, 2))))
            with console.working(f"Reading {source}"):
                self._lines.append(read_outlines(source, surface, extent.region))
            console.say(f"Lines to draw from {source}: {len(self._lines[-1]):,}")

    def save(self, grid: xr.Dataset, sheet: Callable[..., "Figure"], **layers: Any) -> None:
        """Write the one map if it was asked for, or else ``sheet(grid, title=, **layers)``."""
        from ..plot import sheets

        assert self.path is not None
        if self.panel or self.width:
            size: dict = {"width_mm": quantity(self.width, _MILLIMETRES)} if self.width else {}
            figure: Any = sheets.panel(grid, self.panel, title=self.title, **size, **layers).figure
        else:
            figure = sheet(grid, **layers, **({} if self.title is None else {"title": self.title}))
        sheets.add_overlays(figure, self._lines)
        save_figure(figure, self.path)
