"""``geogrid geoid``: from gravity gradients, deflections or gravity to a local geoid."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import console, options

if TYPE_CHECKING:
    from ...io.table import Table
    from ...model.gravity.observations import GravityObservation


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
        Path,
        typer.Option(
            metavar="FILE",
            help="A table of fixed points with geoid (m), xi and eta (arcsec); blank if not known.",
        ),
    ],
    output: options.Output = None,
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
    """Grid a local geoid from gravity gradients.

    The grid holds the geoid, the deflections of the vertical and, by collocation, gravity, each
    with its uncertainty. With a projected --crs, north is that of the grid.
    """
    if method is GeoidMethod.network and trend is not GeoidTrend.datum:
        raise ValueError("--trend needs --method collocation; the network has no trend.")
    from ...estimators.collocation import Collocation
    from ...estimators.torsion import TorsionNetwork
    from ...io.gravity import STATION_LAYOUTS, read_gravity_table
    from ...io.positions import is_geographic
    from .. import outputs
    from ..extent import choose_extent

    output = output or outputs.default_output(stations, "geoid.nc")
    outputs.check_outputs([stations, control], grid=output, figure=plot, model=save_model)
    table, crs = read_gravity_table(
        stations, STATION_LAYOUTS, columns=columns, encoding=encoding, crs=crs
    )
    console.report(table)
    if remove_normal and crs is None:
        raise ValueError("--remove-normal needs the latitude. Give the coordinates' --crs.")
    fixed = _read_control(control, control_columns, encoding, crs, table)
    observations = _observations(table, method, remove_normal)
    _check_datum(table, fixed, method)
    coordinates = (table.data["easting"].to_numpy(), table.data["northing"].to_numpy())
    extent = choose_extent(coordinates, crs, region, spacing, max_distance)

    names = {"easting": "longitude", "northing": "latitude"} if is_geographic(crs) else {}
    shared = {"control": fixed.data.rename(columns=names), "remove_normal": remove_normal}
    model = (
        TorsionNetwork(crs=crs, **shared)
        if method is GeoidMethod.network
        else Collocation(quantity="geoid", trend=trend.value, crs=crs, **shared)
    )
    with outputs.cluster(scheduler):
        with console.working(f"Fitting by {method}"):
            model.fit_observations(observations)
        _describe(model)
        outputs.save_model(model, save_model)
        uncertainty = False if no_uncertainty else None
        grid = outputs.save_grid(
            model, extent, output, scheduler=scheduler, uncertainty=uncertainty
        )
    outputs.summarize(grid, {"geoid": ".4f", "xi": ".2f", "eta": ".2f"})
    if plot:
        from ...plot.sheets import contour_sheet

        outputs.save_figure(contour_sheet(grid, ["geoid", "xi", "eta"], stations=coordinates), plot)


def _read_control(
    path: Path, columns: str | None, encoding: str | None, crs: str | None, stations: "Table"
) -> "Table":
    """Read the control points in the stations' CRS, and see that they are near the stations."""
    import numpy as np

    from ...geodesy.surface import Surface
    from ...io.gravity import CONTROL_LAYOUTS, read_gravity_table

    try:
        table, _ = read_gravity_table(
            path, CONTROL_LAYOUTS, columns=columns, encoding=encoding, crs=crs or "plane"
        )
    except ValueError as error:
        raise ValueError(str(error).replace("--columns", "--control-columns")) from None
    console.report(table, "control points")
    survey, points = (
        tuple(t.data[["easting", "northing"]].to_numpy().T) for t in (stations, table)
    )
    surface = Surface.around(crs, survey)
    distance = np.linalg.norm(surface.sites(points).position - surface.centre, axis=1)
    if distance.max() > 5 * surface.extent:
        raise table.error(
            f"this control point is {distance.max() / 1e3:,.1f} km from the survey's middle, "
            "too far to control it. Give both files in the same coordinates, or leave it out.",
            table.data.index[distance.argmax()],
        )
    return table


def _observations(table: "Table", method: GeoidMethod, normal: bool) -> list["GravityObservation"]:
    from ...io.gravity import quantities_in
    from ...model.gravity.observations import GravityObservation
    from ...model.gravity.quantities import QUANTITIES

    names = quantities_in(table)
    if method is GeoidMethod.network:
        if "curvature" not in names:
            raise table.error("the network needs w_delta and two_w_xy. Use --method collocation.")
        names = ["curvature"]
    observations = []
    for name in names:
        parts = list(QUANTITIES[name].components)
        rows = table.data.dropna(subset=parts)
        sigma = rows.reindex(columns=[f"sigma_{part}" for part in parts])
        lacking = sigma.isna().any(axis=1)
        if lacking.any() and sigma.notna().any(axis=None):
            raise table.error(
                f"the {name} lacks {' or '.join(sigma)}. Give all its sigmas, or none.",
                lacking.idxmax(),
            )
        place = rows.filter(["easting", "northing", "height"])
        given = None if lacking.any() else sigma
        observations.append(GravityObservation(name, place, rows[parts], sigma=given))
        state = "" if QUANTITIES[name].derivatives < 2 else _NORMAL[normal]
        console.say(f"Using {' and '.join(parts)} at {len(rows):,} stations{state}")
    return observations


_NORMAL = {True: ", less the normal field", False: ", as anomalies (if not: --remove-normal)"}


def _check_datum(stations: "Table", control: "Table", method: GeoidMethod) -> None:
    """The network has its own checks. Collocation would answer, but not in the user's datum."""
    heights, deflections = (
        sum(table.data[part].count() for table in (stations, control) if part in table.data)
        for part in ("geoid", "xi")
    )
    if method is GeoidMethod.collocation and not heights:
        raise control.error("no geoid height, so nothing sets the level of the geoid. Give one.")
    if method is GeoidMethod.collocation and heights < 3 and not deflections:
        console.warn("Nothing fixes the geoid's tilt. Give a deflection, or three geoid heights.")


def _describe(model: Any) -> None:
    if hasattr(model, "sides_"):
        console.say(f"Adjusted {len(model.sides_):,} sides; noise {model.noise_:.3g} E")
        return
    from ...model.gravity.quantities import QUANTITIES

    console.say(f"Covariance: point masses from a depth of {model.kernel_.depth / 1e3:.3g} km")
    for name, noise in model.noise_.items():
        units = QUANTITIES[name].units.replace("1e-9 s-2", "E")
        console.say(f"Noise of the {name}: {noise:.3g} {units}")
    for name, scale in model.noise_scale_.items():
        console.say(f"Noise of the {name}: {scale:.3g} times its sigmas")
