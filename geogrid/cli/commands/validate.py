"""``geogrid validate``: rank the methods on the user's own data."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .. import console, options
from ..velocities import (
    FaultFields,
    FaultMap,
    Faults,
    Interfaces,
    LockingDepth,
    Method,
    SourceColumn,
    VelocityFiles,
    fault_map_options,
    fit_arguments,
    interface_options,
    make_estimator,
    require_stations,
)


def validate(
    file: VelocityFiles,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write every residual to a .csv or .nc table."
        ),
    ] = None,
    plot: options.Plot = None,
    cv: Annotated[
        str,
        typer.Option(
            "--cv",
            metavar="SCHEME",
            help="Leave out one station at a time (loo), one square of the map (blocks), or one "
            "of so many folds (10). Only folds estimate the parameters anew each time.",
        ),
    ] = "loo",
    faults: Faults = None,
    fault_map: FaultMap = None,
    fault_fields: FaultFields = None,
    scalar: Annotated[
        bool, typer.Option("--scalar", help="The file has one value, as for `geogrid surface`.")
    ] = False,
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
    exclude: options.Exclude = None,
    fit_within: options.FitWithin = None,
    region: Annotated[
        str | None,
        typer.Option(
            "--region",
            "-R",
            metavar="W/E/S/N",
            help="Use only the stations in this region, and those that --fit-within adds.",
        ),
    ] = None,
    source_column: SourceColumn = None,
) -> None:
    """Rank the methods by how well they predict stations left out.

    It also tests their error bars, and points out stations that their neighbours contradict.
    """
    if cv not in ("loo", "blocks") and not (cv.isdecimal() and int(cv) > 1):
        raise ValueError(f"--cv takes loo, blocks, or a number of folds from 2 up, not {cv}.")
    if scalar and (format or max_speed):
        raise ValueError("--format and --max-speed are for velocities. Omit them, or --scalar.")
    if scalar and (len(file) > 1 or source_column):
        raise ValueError("--scalar takes one file, with no --source-column. Join the files first.")
    if scalar and fault_map:
        raise ValueError("--fault-map is for velocities. Omit it, or --scalar.")
    if scalar and interface:
        raise ValueError("--interface is for velocities. Omit it, or --scalar.")
    mapped = fault_map_options(fault_map, fault_fields, locking_depth)
    slabs = interface_options(interface)
    from ...io.grids.writers import write_table
    from ...io.scalars import read_scalar_table
    from .. import ranking, sources, stations
    from ..network import question_degrees
    from ..outputs import beside, check_outputs, cluster, save_figure

    surfaces = [one.source for one in slabs.get("interfaces", ())]
    reading: dict[str, Any] = {"columns": columns, "units": units, "encoding": encoding}
    fields = sources.parse_files(file, source_column, **reading, format=format, max_speed=max_speed)
    paths = [Path(file[0])] if scalar else [each.path for each in fields]
    inputs = [*paths, faults, *(fault_map or ()), *surfaces]
    check_outputs(inputs, figure=plot, tables=[output])
    if scalar:
        table, crs = read_scalar_table(paths[0], **reading, crs=crs)
        console.report(table)
    else:
        table, crs = sources.read(fields, crs)
    sources.select(table, crs, exclude, fit_within or (region and "0"), region)
    if scalar:
        coordinates = stations.positions(table)
        data, errors = (table.data["value"].to_numpy(),), {"sigma": table.data.get("sigma")}
    else:
        require_stations(table)
        if sources.are_several(table):
            check_outputs(inputs, figure=plot and beside(plot, "sources"))
            sources.align(table, crs, axes, vertical=False)
            console.say("The aligned table is tested, with all rows of a site left out together.")
        coordinates, data, errors = fit_arguments(table.data)
    if (places := len(set(zip(*coordinates, strict=True)))) < 4:
        raise ValueError(
            f"{places} stations are too few to validate: with one left out, the others do not fix "
            "a gradient. It takes 4 or more, and a ranking takes 8."
        )
    question_degrees(table, coordinates)
    sites = table.data["site"].to_numpy() if sources.are_several(table) else None
    if cv.isdecimal() and int(cv) > len(table.data if sites is None else set(sites)):
        raise ValueError(f"--cv {cv} is more folds than there are stations. Use --cv loo.")

    units = table.units.get("value" if scalar else "east")
    models = _candidates(scalar, crs, units, faults, axes)
    if mapped:
        _report_fault_map(mapped, crs, coordinates)
        with_map = make_estimator(Method.kriging, crs, units, faults, axes=axes, **mapped)
        models[f"kriging with {'faults and ' * bool(faults)}fault map"] = with_map
    if slabs:
        with_slabs = make_estimator(
            Method.kriging, crs, units, faults, axes=axes, **mapped, **slabs
        )
        models[f"kriging with {'fault map and ' * bool(mapped)}interface"] = with_slabs
    with cluster(scheduler), stations.without_outlier_warnings():
        scheme = int(cv) if cv.isdecimal() else cv
        groups = None if cv == "blocks" else sites  # a square holds its sites whole
        results = ranking.try_methods(models, coordinates, data, cv=scheme, groups=groups, **errors)
    results = ranking.rank(results, scheme)
    best = next(iter(results))
    ranking.report_outliers(best, results[best], table)
    if output:
        write_table(ranking.residual_table(results, table), output)
        console.say(f"Wrote {output}")
    if plot:
        save_figure(ranking.draw(best, results[best]), plot)
        if sources.are_several(table):
            sources.draw(table, crs, beside(plot, "sources"))


def _report_fault_map(mapped: dict[str, Any], crs: str | None, coordinates: tuple) -> None:
    """Say how the map is read, and stop before the long work if it cannot be."""
    from ...geodesy.surface import Surface
    from ...io.faults import read_fault_map

    surface = Surface.around(crs, coordinates)
    region: Any = surface.region(coordinates)
    notes = read_fault_map(mapped["fault_map"], surface, region, mapped["fault_fields"])[1]
    console.report_fault_map(" ".join(notes))


def _candidates(
    scalar: bool, crs: str | None, units: str | None, faults: Path | None, axes: str | None
) -> dict[str, Any]:
    methods = [method for method in Method if not (scalar and method is Method.elastic)]
    models = {method.value: make_estimator(method, crs, units, axes=axes) for method in methods}
    if faults:
        models["kriging with faults"] = make_estimator(
            Method.kriging, crs, units, faults, axes=axes
        )
    if scalar:
        from ...estimators.multiquadric.estimator import Multiquadric

        models["multiquadric"] = Multiquadric(crs=crs, units=units, axes=axes and str(axes))
    return models
