"""``geogrid geoid``: from gravity, its gradients or deflections to a geoid."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import console, options

#: Nodes along the longer side of the default grid of a regional geoid, each of which costs much.
_REGIONAL_SIDE = 125


class GeoidMethod(StrEnum):
    collocation = "collocation"
    network = "network"


class GeoidTrend(StrEnum):
    datum = "datum"
    constant = "constant"
    affine = "affine"


def geoid(
    stations: Annotated[
        Path,
        typer.Argument(
            help="A table of positions, perhaps heights, and any of w_delta and two_w_xy, w_xz and "
            "w_yz, w_zz (eötvös; x north, y east, z down), xi and eta (arcsec), gravity_anomaly "
            "or gravity_disturbance (mGal), geoid (m)."
        ),
    ],
    control: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of fixed points with xi and eta (arcsec) and h - H (m); blank if not "
            "known. Call h - H geoid or height_anomaly for normal heights, and geoid_undulation "
            "for orthometric ones; or give ellipsoidal_height with normal_height or "
            "orthometric_height. Needed unless there is a --global-model.",
        ),
    ] = None,
    global_model: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|EGM96",
            help="An ICGEM file (.gfc) to remove and restore. EGM96 is downloaded once.",
        ),
    ] = None,
    max_degree: Annotated[
        int | None, typer.Option(min=2, help="The greatest degree of the global model to use.")
    ] = None,
    terrain: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Heights whose effect is removed and restored: a raster, a NetCDF or GRAVSOFT "
            "grid, or a table of nodes. The grid is then on the ground.",
        ),
    ] = None,
    density: Annotated[
        float | None, typer.Option(help="That of the terrain, in kg/m3.  [default: 2670]")
    ] = None,
    output: options.Output = None,
    proj_grid: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write h - H as a .tif or .gtx grid, with which PROJ converts heights.",
        ),
    ] = None,
    plot: options.Plot = None,
    save_model: options.SaveModel = None,
    method: Annotated[
        GeoidMethod,
        typer.Option(case_sensitive=False, help="The network uses only the curvature pair."),
    ] = GeoidMethod.collocation,
    remove_normal: Annotated[
        bool,
        typer.Option(
            "--remove-normal", help="The gradients are as measured: remove those of GRS80 first."
        ),
    ] = False,
    trend: Annotated[
        GeoidTrend,
        typer.Option(
            case_sensitive=False,
            help="For collocation: beyond the datum, remove a constant or a plane from each "
            "gradient.",
        ),
    ] = GeoidTrend.datum,
    region: options.Region = None,
    spacing: options.Spacing = None,
    max_distance: options.MaxDistance = None,
    no_uncertainty: options.NoUncertainty = False,
    crs: options.Crs = None,
    columns: options.Columns = None,
    control_columns: Annotated[
        str | None, typer.Option(metavar="NAMES", help="As --columns, for the control file.")
    ] = None,
    encoding: options.Encoding = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Grid a geoid from gravity, its gradients or deflections.

    The grid holds the geoid, the deflections of the vertical and, by collocation, gravity, each
    with its uncertainty. With a projected --crs, north is that of the grid.
    """
    is_network = method is GeoidMethod.network
    if is_network and trend is not GeoidTrend.datum:
        raise ValueError("--trend needs --method collocation; the network has no trend.")
    if control is None and is_network:
        raise ValueError("The network needs fixed points. Give them with --control.")
    if control is None and global_model is None:
        raise ValueError(
            "Nothing sets the level of the geoid. Give --global-model EGM96, --control, or both."
        )
    if density is not None and terrain is None:
        raise ValueError("--density is that of the terrain. Give --terrain too.")
    if density is not None and not 1100 <= density <= 5000:
        raise ValueError(f"--density takes 1100 to 5000 kg/m3, such as 2670, not {density:g}.")
    from ...estimators.collocation import Collocation
    from ...estimators.torsion import TorsionNetwork
    from ...io.gravity import STATION_LAYOUTS, read_gravity_table
    from .. import outputs
    from ..extent import choose_extent
    from ..geoid import conversion, inputs, summary

    output = output or outputs.default_output(stations, "geoid.nc")
    sources = [stations, control, global_model, terrain]
    outputs.check_outputs(sources, grid=output, figure=plot, model=save_model, proj_grid=proj_grid)
    table, crs = read_gravity_table(
        stations, STATION_LAYOUTS, columns=columns, encoding=encoding, crs=crs
    )
    console.report(table)
    for flag, given in {
        "--remove-normal": remove_normal,
        "--global-model": global_model,
        "--proj-grid": proj_grid,
    }.items():
        if given and crs is None:
            raise ValueError(f"{flag} needs the latitude. Give the coordinates' --crs.")
    fixed = None
    if control:
        fixed = inputs.ControlPoints.read(
            control, control_columns, encoding, crs, table, bool(terrain)
        )
    observations = inputs.observations(table, is_network, remove_normal)
    if fixed and not (is_network or global_model):
        inputs.check_datum(table, fixed.table)
    coordinates = (table.data["easting"].to_numpy(), table.data["northing"].to_numpy())
    side = _REGIONAL_SIDE if global_model or terrain else None
    extent = choose_extent(coordinates, crs, region, spacing, max_distance, side=side)

    shared: dict[str, Any] = {
        "crs": crs,
        "control": fixed and fixed.columns(crs),
        "remove_normal": remove_normal,
        "global_model": global_model,
        "max_degree": max_degree,
        "terrain": terrain,
    } | ({"density": density} if density else {})
    model = (
        TorsionNetwork(**shared)
        if is_network
        else Collocation(quantity="geoid", trend=trend.value, **shared)
    )
    with outputs.cluster(scheduler):
        with console.working(f"Fitting by {method}"):
            model.fit_observations(observations)
        summary.describe_fit(model, fixed, "height" in table.data)
        outputs.save_model(model, save_model)
        uncertainty = False if no_uncertainty else None
        grid = outputs.save_grid(
            model, extent, output, scheduler=scheduler, uncertainty=uncertainty
        )
    styles = {"geoid": ".4f", "height_anomaly": ".4f", "xi": ".2f", "eta": ".2f"}
    outputs.summarize(grid, {name: style for name, style in styles.items() if name in grid})
    summary.describe_grid(model, grid)
    if proj_grid:
        tables = [table, fixed.table] if fixed else [table]
        conversion.save_proj_grid(model, grid, extent, tables, proj_grid)
    if plot:
        from ...plot.sheets import contour_sheet

        if global_model or terrain:
            sheet = contour_sheet(grid, "geoid", stations=fixed and fixed.positions)
        else:
            sheet = contour_sheet(grid, ["geoid", "xi", "eta"], stations=coordinates)
        outputs.save_figure(sheet, plot)
