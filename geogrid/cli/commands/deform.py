"""``geogrid deform``: finite strain between two surveys of one network."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .. import console, options


def deform(
    epoch1: Annotated[
        Path, Argument(help="The first survey: station, easting, northing, and perhaps sigmas.")
    ],
    epoch2: Annotated[Path, Argument(help="The second survey, in any frame.")],
    output: options.Output = None,
    table: Annotated[
        Path | None,
        Option(metavar="FILE", help="The strain of each triangle: .csv (the default) or .nc."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="The figure: .png (the default), .pdf or .svg.")
    ] = None,
    save_model: options.SaveModel = None,
    displacements: Annotated[
        Path | None, Option(metavar="FILE", help="Also write each station's displacement, in mm.")
    ] = None,
    stable: Annotated[
        str | None,
        Option(metavar="NAMES", help="The stations that define the frame: A,B,C. By default all."),
    ] = None,
    find_stable: Annotated[
        bool,
        Option(
            "--find-stable",
            help="Align on the largest group of stations that kept its shape, among the --stable "
            "ones if they are given. It needs sigmas.",
        ),
    ] = False,
    align: Annotated[
        str,
        Option(
            metavar="rigid|similarity|none",
            help="How the second survey is fitted on the first: rigid; similarity, if one has no "
            "measured scale; or none, if they share a frame.",
        ),
    ] = "rigid",
    sigma: Annotated[
        float | None,
        Option(metavar="MM", help="The standard deviation of coordinates that have none, in mm."),
    ] = None,
    sigma_units: Annotated[
        str | None, Option(metavar="UNIT", help="The unit of the files' sigmas: mm, cm or m.")
    ] = None,
    covariance_first: Annotated[
        Path | None,
        Option(metavar="FILE", help="The full covariance of EPOCH1, in place of its sigmas."),
    ] = None,
    covariance_second: Annotated[
        Path | None, Option(metavar="FILE", help="That of EPOCH2.")
    ] = None,
    covariance_order: Annotated[
        str | None,
        Option(
            metavar="enen|nene|eenn|nnee",
            help="How east and north follow each other in a covariance whose rows have no labels "
            "such as P1_east. Its stations are in the order of the epoch's file.",
        ),
    ] = None,
    covariance_units: Annotated[
        str | None,
        Option(metavar="UNIT", help="A covariance is in the square of this: mm, cm or m."),
    ] = None,
    triangle: Annotated[
        list[str] | None,
        Option(metavar="A,B,C", help="A triangle of your own; repeat it. By default Delaunay's."),
    ] = None,
    min_angle: Annotated[
        float,
        Option(metavar="DEGREES", min=0, max=59, help="Leave out triangles with a smaller angle."),
    ] = 0.0,
    region: options.Region = None,
    spacing: options.Spacing = None,
    crs: Annotated[
        str | None,
        Option(
            "--crs",
            metavar="CRS",
            help="The system of the coordinates, such as EPSG:32639. By default local metres.",
        ),
    ] = None,
    axes: Annotated[
        options.VectorAxes | None,
        Option(
            "--axes",
            case_sensitive=False,
            help="With a projected --crs: true gives displacements and azimuths on the ground, "
            "from true north. By default, and with grid, they are the map's.",
        ),
    ] = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
) -> None:
    """Finite strain between two surveys of a network, each in its own frame.

    Stations are matched by name. It writes a table of the triangles, a grid and a figure, named
    after EPOCH2 unless you name them. Dilatation, shear and principal strains do not depend on how
    either frame is placed or turned; displacements and rotation are relative to the --stable
    stations, and azimuths to the first frame.
    """
    from ...io.covariance import read_covariance
    from ...io.epochs import read_epoch
    from ...io.grids.writers import write_table
    from ...plot.sheets import triangle_sheet
    from .. import outputs
    from ..extent import choose_extent
    from ..surveys import Surveys, summarize

    output = output or outputs.default_output(epoch2, "deformation.nc")
    table = table or output.with_name(f"{output.stem}_triangles.csv")
    plot = plot or output.with_suffix(".png")
    inputs = [path for path in (epoch1, epoch2, covariance_first, covariance_second) if path]
    outputs.check_outputs(
        inputs, grid=output, figure=plot, model=save_model, tables=[table, displacements]
    )
    first, second = (
        read_epoch(path, crs=crs, columns=columns, encoding=encoding, sigma_units=sigma_units)
        for path in (epoch1, epoch2)
    )
    if (covariance_order or covariance_units) and not (covariance_first or covariance_second):
        raise ValueError(
            "There is no covariance to describe. Give --covariance-first or --covariance-second."
        )
    saved_as = {"order": covariance_order, "units": covariance_units, "encoding": encoding}
    matrices = [
        read_covariance(path, epoch.data["station"], **saved_as) if path else None
        for path, (epoch, _) in ((covariance_first, first), (covariance_second, second))
    ]
    surveys = Surveys(first, second, sigma, matrices, axes and str(axes))
    extent = choose_extent(tuple(surveys.first.T), surveys.crs, region, spacing, "none")
    stations, covariance = surveys.displacements(align, stable, find_stable)
    model = surveys.triangulate(stations, covariance, triangle, min_angle)
    outputs.save_model(model, save_model)
    strain = model.triangle_strain(finite=True)
    summarize(strain)

    rows = strain.to_dataframe()[[*strain.coords, *strain.data_vars]]
    for corner, names in enumerate(stations["station"].to_numpy()[model.triangles_].T):
        rows.insert(corner, f"station_{corner + 1}", names)
    write_table(rows, table)
    console.say(f"Wrote {table}: strain in nanostrain, rotation in nanoradians")
    if displacements:
        write_table(stations, displacements)
        console.say(f"Wrote {displacements}")
    grid = outputs.save_grid(model, extent, output, finite=True)
    if axes == "true":  # so that the figure knows where north is
        strain.coords["crs"] = (), 0, grid["crs"].attrs
    title = f"Deformation from {epoch1.name} to {epoch2.name}"
    outputs.save_figure(triangle_sheet(strain, stations, model.triangles_, title=title), plot)
