"""``geogrid strain``: from station velocities to a grid of strain rate."""

from pathlib import Path
from typing import Annotated

import typer

from .. import console, options
from ..velocities import (
    FaultFields,
    FaultMap,
    Faults,
    Interfaces,
    LockingDepth,
    Method,
    RelativeTo,
    SourceColumn,
    VelocityFiles,
    fault_map_options,
    interface_options,
    make_estimator,
    require_stations,
)

_PANELS = ["max_shear", "second_invariant", "dilatation", "rotation", "exx", "eyy", "exy"]
_PANELS += ["east_component", "north_component", "vertical_component", "velocity", "tensor_std"]


def strain(
    file: VelocityFiles,
    output: options.Output = None,
    plot: options.Plot = None,
    save_model: options.SaveModel = None,
    resolution: options.Resolution = None,
    method: Annotated[
        Method, typer.Option(case_sensitive=False, help="`geogrid validate` ranks them for you.")
    ] = Method.kriging,
    faults: Faults = None,
    fault_map: FaultMap = None,
    fault_fields: FaultFields = None,
    fault_slip: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also write each mapped fault's slip: .csv, .nc, .geojson or .gpkg.",
        ),
    ] = None,
    insar: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH[,NAME=VALUE]",
            help="An InSAR track, for kriging: a LiCSBAS or MintPy folder or file, a raster, or a "
            "table of points. Repeat it for each. Options follow commas, as in "
            "los.tif,incidence=39,heading=-12,units=mm/yr,positive=away,bias=offset.",
        ),
    ] = None,
    relative_to: RelativeTo = None,
    points: options.Points = None,
    crosses: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write principal axes for `gmt velo -Sx`: .txt."),
    ] = None,
    region: options.Region = None,
    spacing: options.Spacing = None,
    like: options.Like = None,
    max_distance: options.MaxDistance = None,
    mask: options.Mask = None,
    vertical: Annotated[
        bool, typer.Option("--vertical", help="Also grid the vertical component.")
    ] = False,
    gradients: options.Gradients = False,
    no_uncertainty: options.NoUncertainty = False,
    format: options.Format = None,
    columns: options.Columns = None,
    units: options.VelocityUnits = None,
    crs: options.Crs = None,
    axes: options.Axes = None,
    encoding: options.Encoding = None,
    max_speed: options.MaxSpeed = None,
    scheduler: options.Scheduler = None,
    locking_depth: LockingDepth = None,
    interface: Interfaces = None,
    coupling: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also write the interfaces' coupling: .csv, .nc, .geojson or .gpkg.",
        ),
    ] = None,
    thickness: Annotated[
        str | None,
        typer.Option(
            metavar="DEPTH", help="Of the crust that breaks, for the moment rate. By default 15km."
        ),
    ] = None,
    panel: options.Panel = None,
    width: options.Width = None,
    title: options.Title = None,
    overlay: options.Overlay = None,
    exclude: options.Exclude = None,
    fit_within: options.FitWithin = None,
    source_column: SourceColumn = None,
) -> None:
    """Grid velocities, strain rates and their uncertainties.

    Every parameter of the method is estimated from the data, and recorded in the output.
    """
    kriging_only = {"--faults": faults, "--fault-map": fault_map, "--insar": insar}
    for flag, given in (kriging_only | {"--interface": interface}).items():
        if given and method is not Method.kriging:
            raise ValueError(f"{flag} needs --method kriging; {method} cannot use it.")
    if fault_slip and not fault_map:
        raise ValueError("--fault-slip lists the faults of a map. Give --fault-map too.")
    if coupling and not interface:
        raise ValueError("--coupling lists the triangles of an interface. Give --interface too.")
    if panel == "vertical_component" and not (vertical or insar):
        raise ValueError("--panel vertical_component needs a grid of it. Give --vertical too.")
    if panel == "tensor_std" and no_uncertainty:
        raise ValueError("--panel tensor_std is a map of the uncertainty. Omit --no-uncertainty.")
    mapped = fault_map_options(fault_map, fault_fields, locking_depth) | interface_options(
        interface
    )
    from .. import outputs, sources, stations
    from ..extent import choose_extent, parse_depth, parse_resolution
    from ..figures import Drawing
    from ..network import question_degrees
    from ..products import WantedPoints, save_crosses
    from ..strain import fitting, tracks
    from ..strain.faults import Coupling, MappedSlip, report_moment
    from ..strain.files import Files, draw
    from ..strain.reference import make_relative

    window = parse_resolution(resolution)
    drawing = Drawing(plot, panel, width, title, overlay, _PANELS)
    crust = parse_depth("--thickness", thickness) if thickness else None
    reading = {"format": format, "columns": columns, "units": units, "encoding": encoding}
    fields = sources.parse_files(file, source_column, **reading, max_speed=max_speed)
    inputs = [*(each.path for each in fields), faults, points, like, mask]
    inputs += [*(fault_map or ()), *(overlay or ())]
    inputs += [one.source for one in mapped.get("interfaces", ())]
    files = Files(
        inputs=[*inputs, *tracks.input_files(insar or ())],
        grid=output or outputs.default_output(fields[0].path, "strain.nc"),
        plot=plot,
        crosses=crosses,
        model=save_model,
        fault_slip=fault_slip,
        coupling=coupling,
        has_interface=bool(interface),
        has_points=bool(points),
        has_fault_map=bool(fault_map),
    )
    files.check()

    table, crs = sources.read(fields, crs)
    require_stations(table)
    coordinates = stations.positions(table)
    question_degrees(table, coordinates)
    read = tracks.read_tracks(insar or (), coordinates, crs, table.units["east"], axes)
    files.check([track.name for track in read], sources.are_several(table))
    looks, frame = [track.observation for track in read], dict[str, str]()
    if relative_to:
        looks, frame = make_relative(table, looks, relative_to, crs, axes)
    # The frame comes first, since its stations may be far from the region.
    sources.select(table, crs, exclude, fit_within, region, like)
    require_stations(table)
    coordinates = sources.site_coordinates(table, crs)
    if insar:
        vertical = fitting.ties_verticals(table)
    elif vertical:
        fitting.check_verticals(table)
    pixels = [look.coordinates for look in looks]
    extent = choose_extent(
        coordinates, crs, region, spacing, max_distance, like=like, mask=mask, tracks=pixels
    )
    drawing.read_overlays(crs, extent)
    wanted = points and WantedPoints.read(
        points, crs, coordinates, extent.max_distance, encoding, pixels
    )

    model = make_estimator(method, crs, table.units["east"], faults, axes=axes, **mapped)
    with outputs.cluster(scheduler):
        attributes = frame | fitting.fit(model, method, table, looks, vertical=vertical)
        outputs.save_model(model, save_model, attributes)
        # Each table is written once it is ready, so that a run that is stopped later keeps it.
        if slip := MappedSlip.of(model):
            slip.report()
            if fault_slip:
                slip.save(fault_slip)
        if coupled := Coupling.of(model):
            coupled.report()
            if coupling:
                coupled.save(coupling)
        results = tracks.report(model, read)
        for name, result in results.items():
            tracks.save_residuals(result, files.residuals(name))
        grid = outputs.save_grid(
            model,
            extent,
            files.grid,
            scheduler=scheduler,
            attributes=attributes,
            uncertainty=False if no_uncertainty else None,
            resolution=window,
            gradients=gradients,
        )
    if insar:
        console.say(f"Datum: {grid.attrs.get('datum', 'that of the stations.')}")
    outputs.summarize_strain(grid)
    is_asked = bool(slip or crust)
    if is_asked or (method is Method.kriging and not (insar or no_uncertainty or coupled)):
        report_moment(model, coordinates, crust, is_asked)

    if wanted:
        wanted.save(model, grid, files.points, gradients=gradients)
    if crosses:
        save_crosses(grid, crosses)
    if plot:
        draw(drawing, grid, table, model, slip, coupled, results)
