"""``geogrid level``: from repeated levelling to heights and a grid of vertical velocity."""

import math
import warnings
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import console, options, surfaces

if TYPE_CHECKING:
    import pandas as pd

    from ...estimators.leveling.estimator import LevelingAdjustment


class Form(StrEnum):
    multiquadric = "multiquadric"
    polynomial = "polynomial"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def level(
    marks: Annotated[
        Path,
        typer.Argument(
            help="Columns: mark and two coordinates. For marks of the datum also height (m) and "
            "its date, and velocity; exact unless sigma_height or sigma_velocity is given."
        ),
    ],
    observations: Annotated[
        Path,
        typer.Argument(help="Columns: from, to, date, dh (to - from, m); perhaps sigma or length."),
    ],
    output: options.Output = None,
    plot: options.Plot = None,
    save_model: options.SaveModel = None,
    heights: Annotated[
        Path | None, _option("FILE", "The table of adjusted marks. By default beside the grid.")
    ] = None,
    residuals: Annotated[Path | None, _option("FILE", "Also write each residual.")] = None,
    closures: Annotated[Path | None, _option("FILE", "Also write each loop's closure.")] = None,
    date: Annotated[
        str | None,
        _option(
            "DATE", "Of the heights table: 2010.5 or 2010-07-01. By default the reference epoch."
        ),
    ] = None,
    reference_epoch: Annotated[
        str | None,
        _option("DATE", "That of known heights with no date. By default the first levelling."),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        _option("MARK=HEIGHT", "A mark that does not move, and its height in metres. Repeatable."),
    ] = None,
    free: Annotated[
        bool,
        typer.Option(
            "--free", help="Hold no mark: keep the mean given height and velocity, or else zero."
        ),
    ] = False,
    surface: Annotated[
        Form, typer.Option(case_sensitive=False, help="The form of the velocities.")
    ] = Form.multiquadric,
    kernel: surfaces.Kernel = surfaces.Shape.hyperboloid,
    depth: Annotated[
        str | None,
        _option("LENGTH", "7.6km, or best or empirical for Hardy's rules. Estimated by default."),
    ] = None,
    damping: surfaces.Damping = None,
    trend: Annotated[
        str,
        _option("NAME", "constant, affine, or a degree. A polynomial surface has 2 by default."),
    ] = "auto",
    nodes: surfaces.Nodes = None,
    units: Annotated[str, _option("UNIT", "Of velocities: mm/yr, cm/yr or m/yr.")] = "mm/yr",
    region: options.Region = None,
    spacing: options.Spacing = None,
    max_distance: options.MaxDistance = None,
    columns: options.Columns = None,
    mark_columns: Annotated[
        str | None, _option("NAMES", "As --columns, which is for OBSERVATIONS, but for MARKS.")
    ] = None,
    crs: options.Crs = None,
    encoding: options.Encoding = None,
    date_order: options.DateOrder = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Adjust repeated levelling for heights and a grid of vertical velocity.

    The datum is a known height in each connected network and a known velocity somewhere, from the
    MARKS file or from --fixed; --free needs none. Levelling of a single epoch gives heights alone.
    """
    settings: dict[str, Any] = {
        "depth": surfaces.parse_depth(depth, ("best", "empirical")),
        "trend": surfaces.parse_trend(trend, ("auto", "constant", "affine")),
    }
    held = dict(map(_parse_fixed, fixed or []))
    if units not in ("mm/yr", "cm/yr", "m/yr"):
        raise ValueError(f"--units takes mm/yr, cm/yr or m/yr, not {units}.")
    from ...estimators.leveling.estimator import LevelingAdjustment
    from ...estimators.leveling.inputs import one_year
    from ...io.grids.writers import write_table
    from ...io.leveling import read_marks, read_sections
    from .. import outputs
    from ..extent import choose_extent

    epoch, year = (None if text is None else one_year(text) for text in (reference_epoch, date))
    output = output or outputs.default_output(observations, "velocity.nc")
    heights = heights or output.with_name(f"{output.stem.removesuffix('_velocity')}_heights.csv")
    tables = [heights, residuals, closures]
    outputs.check_outputs(
        [marks, observations], grid=output, figure=plot, model=save_model, tables=tables
    )
    reading: dict[str, Any] = {"encoding": encoding, "date_order": date_order}
    try:
        places, crs = read_marks(marks, units=units, columns=mark_columns, crs=crs, **reading)
    except ValueError as error:
        raise ValueError(str(error).replace("--columns", "--mark-columns")) from None
    console.report(places, "marks")
    sections = read_sections(observations, places, crs, columns=columns, **reading)
    console.report(sections, "height differences")
    coordinates = places.data["easting"].to_numpy(), places.data["northing"].to_numpy()
    extent = choose_extent(coordinates, crs, region, spacing, max_distance)
    if max_distance is None and extent.max_distance:
        extent = replace(
            extent, max_distance=max(extent.max_distance, _loop_reach(coordinates, crs))
        )

    model = LevelingAdjustment(
        surface=surface.value,
        kernel=kernel.value,
        damping=damping,
        nodes=nodes,
        reference_epoch=epoch,
        crs=crs,
        units=units,
        datum="free" if free else "given",
        **settings,
    )
    with warnings.catch_warnings(action="ignore"):  # the fit gives the same ones
        loops = model.loop_closures(places.data, sections.data)
    _report_loops(loops)
    if closures:
        write_table(loops, closures)
        console.say(f"Wrote {closures}")
    with outputs.cluster(scheduler):
        with console.working("Adjusting"):
            model.fit(places.data, sections.data, fixed=held)
        _report(model, kernel)
        outputs.save_model(model, save_model)
        table = model.heights(year)
        write_table(table, heights)
        console.say(f"Wrote {heights}: the marks at {table['date'].iloc[0]:.3f}")
        if residuals:
            write_table(model.residuals_.reset_index(), residuals)
            console.say(f"Wrote {residuals}")
        if model.single_epoch_:
            console.say("One epoch shows no motion, so there is no grid or map of velocities.")
            return
        grid = outputs.save_grid(model, extent, output, scheduler=scheduler)
    outputs.summarize(grid)
    if plot:
        from ...plot.sheets import contour_sheet

        name = observations.name
        outputs.save_figure(
            contour_sheet(grid, "vertical_component", stations=coordinates, title=name), plot
        )


def _parse_fixed(text: str) -> tuple[str, float]:
    name, _, height = text.rpartition("=")
    try:
        if name:
            return name.strip(), float(height)
    except ValueError:
        pass
    raise ValueError(f"--fixed takes a mark and its height in metres, as in A12=3.456; not {text}.")


def _loop_reach(coordinates: tuple, crs: str | None) -> float:
    """Metres from the lines to the middle of their larger loops, which a map should fill."""
    import numpy as np
    from scipy.spatial import KDTree

    from ...geodesy.surface import Surface

    position = Surface.around(crs, coordinates).sites(coordinates).position
    between = np.random.default_rng(0).choice(np.unique(position, axis=0), (2, 5000)).mean(axis=0)
    return float(f"{1.5 * np.quantile(KDTree(position).query(between)[0], 0.95):.2g}")


def _suspects(table: "pd.DataFrame") -> "pd.DataFrame":
    """The five worst rows beyond the limit that sound data pass as a whole 99 times in 100."""
    from scipy.stats import norm

    size = table["standardized"].abs()
    return table.loc[size[size > norm.isf(0.005 / len(table))].nlargest(5).index]


def _report_loops(loops: "pd.DataFrame") -> None:
    if loops.empty:
        console.say("The sections close no loop.")
        return
    console.say(f"Loops: {loops['loop'].nunique():,}, with {len(loops):,} closures.")
    if loops["standardized"].notna().any():
        typical = (loops["standardized"] ** 2).mean() ** 0.5
        console.say(f"  Allowing for motion, their RMS is {typical:.2f} times their sigmas.")
    rows = [
        [
            f"{row['loop']}: through {', '.join(row['marks'].split(', ')[:3])}",
            f"{row['first_date']:.2f} to {row['last_date']:.2f}",
            f"{1e3 * (row['misclosure'] - row['motion']):.1f}",
            f"{row['standardized']:.1f}",
        ]
        for _, row in _suspects(loops).iterrows()
    ]
    if rows:
        console.say("  These do not close, the worst first.")
        console.tabulate(["loop", "dates", "misclosure (mm)", "sigmas"], rows)


def _report(model: "LevelingAdjustment", kernel: surfaces.Shape) -> None:
    from ..._wording import listed

    form = f"a polynomial ({model.trend_})"
    if model.nodes_ is not None:
        form = (
            f"the {surfaces.describe(kernel, model.depth_ or 0)}, on {len(model.nodes_[0])} nodes"
        )
    console.say("Adjusted as a single epoch." if model.single_epoch_ else f"Adjusted with {form}.")
    if model.datum == "free":
        console.say("  The datum is free: the results are relative to the mean of the marks.")
    marks = model.heights()
    if (
        unlevelled := marks["height"].isna() & marks["mark"].isin(model.datum_residuals_["mark"])
    ).any():
        console.say(
            f"  Not levelled, but used for a velocity: {listed(marks['mark'][unlevelled])}."
        )
    factor, freedom = model.variance_factor_, model.degrees_of_freedom_
    if math.isnan(factor):
        console.say("  No observation is redundant, so the sigmas were taken as they are.")
        return
    console.say(f"  Variance factor {factor:.3g} on {freedom:,.0f} degrees of freedom.")
    suspects = _suspects(model.residuals_)
    if len(suspects):
        console.say("  Possible blunders, the worst first. One can make its neighbours look bad.")
        rows = [
            [
                f"{line}: {row['from']} to {row['to']}",
                f"{row['date']:.2f}",
                f"{1e3 * row['residual']:.1f}",
                f"{row['standardized']:.1f}",
            ]
            for line, row in suspects.iterrows()
        ]
        console.tabulate(["line", "date", "residual (mm)", "sigmas"], rows)
