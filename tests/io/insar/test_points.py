import io
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pytest

from geogrid.io.insar import read_insar, read_track

KNOWN = {"positive": "towards", "units": "mm/yr"}
EGMS = (
    "pid,mp_type,latitude,longitude,easting,northing,height,height_wgs84,line,pixel,rmse,"
    "temporal_coherence,amplitude_dispersion,incidence_angle,track_angle,los_east,los_north,los_up,"
    "mean_velocity,mean_velocity_std,acceleration,acceleration_std,seasonality,seasonality_std,"
    "20200103,20200109\r\n"
) + "".join(
    f"1a{row},0,52.00{row},10.00{row},4321000,3210000,1.4,45.6,5,9,2,0.9,0.3,30.00,350.00,"
    f"-0.492,-0.087,0.866,{velocity},{sigma},-0.2,0.16,0.5,0.1,0.0,1.2\r\n"
    for row, (velocity, sigma) in enumerate([(-7.4, 0.1), (0.0, 0.0), (1.5, 0.3)])
)


def table(scene, header, order, separator=","):
    east, north, up = scene.look
    quantities = {
        **{"x": scene.longitude, "y": scene.latitude, "v": scene.values, "s": 0.25, "h": 120},
        **{"e": east, "n": north, "u": up, "m": scene.values > 2},
        **{"i": np.degrees(np.arccos(up)), "a": np.degrees(np.arctan2(-east, north))},
    }
    rows = np.column_stack([scene.full(quantities[key]).ravel() for key in order])
    np.savetxt(scene.path("track.txt"), rows, "%.9f", separator, header=header, comments="")
    return scene.path("track.txt")


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("lat,lon,LOS velocity,std,los_up,los_north,los_east", "yxvsune"),
        ("lon,lat,vel,vstd,E,N,U", "xyvsenu"),
        ("X,Y,D,E,LX,LY,LZ", "xyvsenu"),
        ("lon,lat,anything,sigma,east,north,up", "xyvsenu"),
        ("lon,lat,height,T87,T87_std,los_e,los_n,los_u", "xyhvsenu"),
        ("", "xyvsenu"),
        ("", "xyvenus"),
        ("", "xyhenuvs"),
    ],
)
def test_columns_by_name_or_by_the_place_of_the_unit_vector(scene, header, order):
    track = read_insar(table(scene, header, order, "," if header else " "), **KNOWN)
    scene.check(track)
    assert (track.sigma == 0.25).all()


def test_a_lone_e_is_the_error(scene):
    track = read_insar(table(scene, "x,y,d,e", "xyvs"), look=scene.look, **KNOWN)
    assert (track.sigma == 0.25).all()


def test_options_name_columns(scene):
    path = table(scene, "lon,lat,a,b,theta,azimuth,ok", "xyhviam")
    with pytest.raises(ValueError, match=r"track\.txt.*no column for value.* columns=value=COLUMN"):
        read_insar(path)
    # An azimuth is used only when asked for, because its convention is not known.
    with pytest.raises(ValueError, match="found no heading"):
        read_insar(f"{path}?b", incidence="theta")
    track = read_insar(f"{path}?b", incidence="theta", azimuth="azimuth", mask="ok", **KNOWN)
    scene.check(track, scene.values > 2)
    scene.check(read_insar(path, columns="lon,lat,-,value,incidence,azimuth", **KNOWN))
    scene.check(read_insar(path, columns="lon lat - value incidence azimuth", **KNOWN))
    track = read_insar(path, columns="lon lat sigma value incidence azimuth", **KNOWN)
    assert (track.sigma == 120).all()


def test_units_come_from_the_header(scene):
    path = table(scene, "lon,lat,vel (cm/yr),sigma (mm/yr)", "xyvs")
    track = read_insar(path, look=scene.look, positive="towards")
    scene.check(track, scale=10)
    assert (track.sigma == 0.25).all()


def test_a_skipped_row_is_reported(scene):
    path = table(scene, "lon,lat,vel", "xyv")
    path.write_text(path.read_text() + "30.1,39.1,NaN\n")
    with pytest.warns(UserWarning, match="Skipped line 22: no value"):
        scene.check(read_insar(path, look=scene.look, **KNOWN))


@pytest.mark.parametrize("name", ["EGMS_L2b.csv", "EGMS_L2b.zip"])
def test_egms_as_delivered(scene, name):
    scene.path("EGMS_L2b.csv").write_bytes(EGMS.encode())
    with zipfile.ZipFile(scene.path("EGMS_L2b.zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("EGMS_L2b.xml", "<BURST/>")
        archive.writestr("EGMS_L2b.csv", EGMS)
    track = read_track(scene.path(name))
    assert (track.name, track.crs, track.units) == ("EGMS_L2b", "EPSG:4326", "mm/yr")
    assert not track.warnings
    observation = track.observation
    np.testing.assert_array_equal(observation.coordinates[0], [10, 10.001, 10.002])
    np.testing.assert_array_equal(observation.values, [-7.4, 0, 1.5])
    np.testing.assert_allclose(observation.sigma, [0.1, 0.2, 0.3])
    by_angles = read_insar(scene.path(name), heading="track_angle")
    np.testing.assert_allclose(by_angles.look, observation.look, atol=5e-4)


@pytest.mark.parametrize(
    ("delimiter", "quote", "encoding"),
    [(";", "", "utf-8-sig"), ("\t", "", "utf-16"), (",", '"', "cp1252"), (" ", "", "ascii")],
)
def test_egms_saved_again(scene, delimiter, quote, encoding):
    rows = [[quote + cell + quote for cell in line.split(",")] for line in EGMS.splitlines()]
    text = "Exported on 20240102\n" + "".join(delimiter.join(row) + "\n" for row in rows)
    scene.path("saved.csv").write_text(text, encoding)
    np.testing.assert_array_equal(read_insar(scene.path("saved.csv")).values, [-7.4, 0, 1.5])


def test_egms_as_a_shapefile(scene):
    points = pd.read_csv(io.StringIO(EGMS)).iloc[:, :-2]
    geometry = geopandas.points_from_xy(points.easting, points.northing, crs=3035)
    with pytest.warns(Warning, match="laundered|truncated"):
        geopandas.GeoDataFrame(points, geometry=geometry).to_file(scene.path("egms.shp"))
    track = read_track(scene.path("egms.shp"))
    assert (track.crs, track.units, track.warnings) == ("EPSG:3035", "mm/yr", [])
    np.testing.assert_array_equal(track.observation.values, [-7.4, 0, 1.5])
    np.testing.assert_allclose(track.observation.sigma, [0.1, 0.2, 0.3])


def test_egms_ortho_is_on_the_european_grid_and_needs_its_direction(scene):
    path = scene.path("tile.csv")
    path.write_text(
        "pid,easting,northing,height_ortho,rmse_ts,mean_velocity,mean_velocity_std,"
        "gnss_velocity_n,gnss_velocity_e,gnss_velocity_u\n"
        "1a,4321000,3210000,1.4,2,-5,0.1,0.5,0.6,-0.6\n"
    )
    for options in ({}, {"incidence": 39}):
        with pytest.raises(ValueError, match=r"tile\.csv: An EGMS Ortho.*look=0,0,1.*look=1,0,0"):
            read_insar(path, **options)
    with pytest.warns(UserWarning, match="oblique look vector"):
        read_insar(path, incidence=39, heading=-12)
    for look in ((0, 0, 1), (1, 0, 0)):
        track = read_insar(path, look=look, to_crs="EPSG:4326")
        np.testing.assert_allclose(track.coordinates, [[10], [52]])  # the origin of the grid
        assert (track.values[0], track.sigma[0]) == (-5, 0.1)


@pytest.mark.parametrize("fill", [0, -9999])
def test_a_row_of_dates_is_no_point(scene, fill):
    path = table(scene, f"a,b,c,d\n{fill},{fill},0,44310", "xyvh", ",")
    with pytest.warns(UserWarning, match="Skipped line 2: its position is a placeholder"):
        scene.check(read_insar(path, columns="lon=1,lat=2,value=3", look=scene.look, **KNOWN))


def test_the_origin_of_a_plane_is_a_point(scene):
    scene.path("a.csv").write_text("x,y,vel\n0,0,1\n500,0,2\n0,500,3\n500,500,4\n")
    assert len(read_insar(scene.path("a.csv"), look=scene.look, crs="plane", **KNOWN).values) == 4


def test_a_column_that_was_not_asked_for_never_refuses_the_table(scene):
    path = table(scene, "", "xyv")
    rows = "".join(f"{row},ASC,steep,low\n" for row in path.read_text().split())
    path.write_text(f"lon,lat,vel,heading,incidence,std\n{rows}")
    scene.check(read_insar(path, look=scene.look, sigma=1, **KNOWN))
    with pytest.warns(UserWarning, match="std is not used as the sigma"):
        scene.check(read_insar(path, look=scene.look, **KNOWN))
    with pytest.raises(ValueError, match="sigma is not a number"):
        read_insar(path, look=scene.look, sigma="std", **KNOWN)
    path = table(scene, "lon,lat,vel (mm/yr),sigma (mm)", "xyvs")
    with pytest.warns(UserWarning, match="sigmas are not used: they are in mm"):
        scene.check(read_insar(path, look=scene.look, positive="towards"))


def test_east_and_north_are_a_look_vector_only_if_they_can_be(scene):
    scene.check(read_insar(table(scene, "lon,lat,vel,los_e,los_n", "xyven"), **KNOWN))
    with pytest.raises(ValueError, match="look direction is not known"):
        read_insar(table(scene, "lon,lat,los,east,north", "xyvhh"), **KNOWN)


def test_campi_flegrei(data_file):
    options = {"units": "m", "positive": "towards", "crs": "EPSG:32633"}
    tracks = [read_insar(data_file(f"campi_flegrei/obs_sar{n}.csv"), **options) for n in (1, 2)]
    assert [len(track.values) for track in tracks] == [2713, 2817]
    first = [*tracks[0].coordinates, tracks[0].values, tracks[0].sigma, *tracks[0].look]
    expected = [419920, 4525720, -1.8258, 5, -0.7532, -0.1126, 0.6481]
    np.testing.assert_allclose(np.array(first)[:, 0], expected)
    shapes = read_track(data_file("campi_flegrei/obs_sar1.shp"), units="m")
    assert shapes.crs == "EPSG:32633"
    for part in ("coordinates", "values", "sigma", "look"):
        np.testing.assert_allclose(getattr(shapes.observation, part), getattr(tracks[0], part))
    with pytest.raises(ValueError, match="states no CRS"):
        read_insar(data_file("campi_flegrei/obs_sar1.csv"), units="m", to_crs="EPSG:4326")
