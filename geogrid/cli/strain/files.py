"""The names of all that ``geogrid strain`` writes, and its pictures."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from ...io.table import Table
from .. import sources
from ..figures import Drawing
from ..outputs import beside, check_outputs, fault_lines, save_figure
from ..velocities import for_plotting
from .faults import Coupling, MappedSlip


@dataclass(frozen=True, kw_only=True)
class Files:
    """The files that the user named. Others go beside the grid, or beside the plot."""

    inputs: list[Path | str | None]
    grid: Path
    plot: Path | None
    crosses: Path | None
    model: Path | None
    fault_slip: Path | None
    coupling: Path | None
    has_interface: bool
    has_points: bool
    has_fault_map: bool

    @property
    def points(self) -> Path:
        return beside(self.grid, "points", ".csv")

    def residuals(self, track: str) -> Path:
        return beside(self.grid, f"track_{track}", ".csv")

    def check(self, tracks: Iterable[str] = (), has_sources: bool = False) -> None:
        """Refuse what cannot be written. Tracks and sources are known only once they are read."""
        tracks = list(tracks)
        tables = [*[self.points] * self.has_points, *map(self.residuals, tracks)]
        pictures = ["faults"] * self.has_fault_map + ["coupling"] * self.has_interface
        pictures += [f"track_{name}" for name in tracks] + ["sources"] * has_sources
        check_outputs(
            self.inputs,
            grid=self.grid,
            figure=self.plot,
            crosses=self.crosses,
            model=self.model,
            tables=tables,
            layers=[self.fault_slip, self.coupling],
            figures=[beside(self.plot, name) for name in pictures] if self.plot else [],
        )


def draw(
    drawing: Drawing,
    grid: xr.Dataset,
    table: Table,
    model: Any,
    slip: MappedSlip | None,
    coupled: Coupling | None,
    tracks: dict[str, xr.Dataset],
) -> None:
    """The strain map and, beside it, the sources, the faults' slip, the coupling and each track."""
    from ...plot.fits import coupling_sheet, slip_sheet, track_sheet
    from ...plot.sheets import strain_sheet

    stations, faults = for_plotting(table.data, model.crs), fault_lines(model)
    drawing.save(grid, partial(strain_sheet, units=model.units), stations=stations, faults=faults)
    plot = drawing.path
    assert plot is not None
    if sources.are_several(table):
        sources.draw(table, model.crs, beside(plot, "sources"), grid)
    if slip:
        sheet = slip_sheet(grid, slip.table, slip.traces, stations=stations)
        save_figure(sheet, beside(plot, "faults"))
    if coupled:
        sheet = coupling_sheet(grid, coupled.table, coupled.triangles, stations=stations)
        save_figure(sheet, beside(plot, "coupling"))
    for name, result in tracks.items():
        if "crs" in grid.coords:  # for the coastlines
            result.coords["crs"] = (), 0, grid["crs"].attrs
        sheet = track_sheet(result, stations=stations, title=name, faults=faults)
        save_figure(sheet, beside(plot, f"track_{name}"))
