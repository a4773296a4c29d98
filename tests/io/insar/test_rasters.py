"""GeoTIFF and NetCDF of no known processor."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from geogrid.io.insar import read_insar, read_track
from geogrid.io.insar.raster import short_crs

KNOWN = {"positive": "towards", "units": "mm/yr"}


def dataset(scene, x="lon", y="lat", **variables):
    coordinates = {x: scene.longitude[0], y: scene.latitude[:, 0]}
    return xr.Dataset({k: ((y, x), scene.full(v)) for k, v in variables.items()}, coordinates)


def saved(scene, data, name="track.nc", **options):
    data.to_netcdf(scene.path(name), **options)
    return scene.path(name)


def test_packed_integers_with_no_data_and_a_unit(scene):
    stored = np.where(scene.values == 3, -1, (scene.values - 1) * 100)
    attributes = {"scales": [0.01], "offsets": [1], "units": ["cm/year"]}
    path = scene.geotiff("los.tif", stored, dtype="int16", nodata=-1, attributes=attributes)
    scene.check(read_insar(path, look=scene.look, positive="towards"), scene.values != 3, 10)


def test_a_local_plane_is_no_crs():
    assert short_crs('LOCAL_CS["plane",UNIT["metre",1]]') is None


def test_bands_are_known_by_name_or_chosen_by_number(scene):
    names = {"descriptions": ["los_up", "los_east", "los_north", "velocity"]}
    path = scene.geotiff("named.tif", *np.roll(scene.look, 1), scene.values, attributes=names)
    scene.check(read_insar(path, **KNOWN))
    bare = scene.geotiff("bare.tif", 0.5, scene.values)
    with pytest.raises(ValueError, match=r"holds 1, 2\. Say which"):
        read_insar(bare, look=scene.look, **KNOWN)
    for look in (path, scene.geotiff("enu.tif", *scene.look).name):
        track = read_insar(f"{bare}?2", look=look, sigma="1", **KNOWN)
        scene.check(track)
        assert (track.sigma == 0.5).all()


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_in_any_orientation_matches_a_geotiff(scene, format):
    data = dataset(scene, vel=scene.values, vel_std=0.002, coherence=0.5)
    data.vel.attrs["units"], data.vel_std.attrs["units"] = "mm yr-1", "m/yr"
    data = data.sortby("lat").sortby("lon", ascending=False).transpose().expand_dims(time=[0])
    mask = scene.geotiff("good.tif", scene.values > 2, dtype="uint8")
    path = saved(scene, data, format=format)
    track = read_insar(path, look=scene.look, mask=mask, positive="towards")
    scene.check(track, scene.values > 2)
    np.testing.assert_allclose(track.sigma, 2)


def test_the_crs_of_netcdf(scene):
    data, options = dataset(scene, "x", "y", z=scene.values), {"look": scene.look, **KNOWN}
    with pytest.warns(UserWarning, match="taken as degrees"):
        scene.check(read_insar(saved(scene, data), **options))
    data = data.assign_coords(x=4e5 + 90 * np.arange(5), y=4e6 - 90 * np.arange(4))
    with pytest.raises(ValueError, match=r"no CRS.*radar coordinates.*crs=EPSG"):
        read_insar(saved(scene, data), **options)
    assert read_track(saved(scene, data), crs="plane", **options).crs is None
    assert read_track(saved(scene, data), crs=32611, **options).crs == "EPSG:32611"
    with pytest.raises(ValueError, match="not degrees"):
        read_insar(saved(scene, data), crs=4326, **options)
    data["projection"] = ((), 0, pyproj.CRS(32633).to_cf())
    data.z.attrs["grid_mapping"] = "projection"
    assert read_track(saved(scene, data), **options).crs == "EPSG:32633"
    data["x"] = ("x", data.x.values / 1000, {"units": "km"})
    assert read_insar(saved(scene, data), **options).coordinates[0][0] == 4e5


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_radar_coordinates(scene):
    data = dataset(scene, "x", "y", z=scene.values)
    for path in (
        scene.geotiff("radar.tif", scene.values, crs=None, transform=None),
        saved(scene, data.drop_vars(["x", "y"]), "bare.nc"),
        saved(scene, data.rename(x="range", y="azimuth"), "named.nc"),
        saved(scene, data.assign_coords(x=np.arange(5), y=np.arange(4)), "counted.grd"),
    ):
        with pytest.raises(ValueError, match=r"radar coordinates.*[Gg]eocode it"):
            read_insar(path, look=scene.look, **KNOWN)


@pytest.mark.parametrize(
    ("values", "profile"),
    [
        (np.full((5, 4), 39), {}),
        (39, {"transform": rasterio.Affine(0.1, 0, 30.05, 0, -0.1, 40)}),
        (39, {"transform": rasterio.Affine(0.11, 0, 30, 0, -0.1, 40)}),
        (39, {"crs": "EPSG:32636"}),
    ],
    ids=["shape", "half a pixel", "step", "crs"],
)
def test_rasters_that_do_not_match(scene, values, profile):
    other, path = scene.geotiff("inc.tif", values, **profile), scene.geotiff("v.tif", scene.values)
    with pytest.raises(ValueError, match=r"inc\.tif does not match the grid of .*Resample"):
        read_insar(path, incidence=other, heading=-12, **KNOWN)


def test_files_that_are_no_map_of_motion(scene):
    turned = rasterio.Affine(0.1, 0.02, 30, 0.02, -0.1, 40)
    stack = dataset(scene, cum=scene.values).expand_dims(time=[0, 1])
    causes = {
        scene.geotiff("turned.tif", 1, transform=turned): "rotated",
        scene.geotiff("wrapped.tif", 1j, dtype="complex64"): "Unwrap",
        scene.geotiff("phase.tif", scene.values, tags={"UNIT": "radian"}): "wavelength",
        saved(scene, stack): "stack of maps",
        scene.folder: "holds neither",
    }
    for path, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            read_insar(path, look=scene.look)


def test_files_that_are_missing_or_cut_short(scene):
    with pytest.raises(FileNotFoundError, match=r"no file or folder nowhere\.nc\."):
        read_insar("nowhere.nc?vel")
    for path in (scene.geotiff("a.tif", 1), scene.mintpy("a.h5", velocity=1.0)):
        path.write_bytes(path.read_bytes()[:100])
        with pytest.raises(OSError, match="download it again"):
            read_insar(path)


@pytest.mark.parametrize(
    ("offset", "source", "half"), [(0, "GMT", 0.05), (1, "GMT", 0), (0, "MintPy", 0)]
)
def test_an_old_gmt_grid(scene, offset, source, half):
    variables = {
        "z": ("xysize", scene.values.ravel(), {"node_offset": offset}),
        "x_range": ("side", [30 + half, 30.5 - half], {"units": "degrees"}),
        "y_range": ("side", [39.6 + half, 40 - half]),
        "z_range": ("side", [1, 20], {"units": "m/year"}),
        "dimension": ("side", [5, 4]),
    }
    path = saved(scene, xr.Dataset(variables, attrs={"source": source}), "old.grd")
    scene.check(read_insar(path, look=scene.look, positive="towards"), scale=1000)


def test_variables_that_were_not_asked_for_never_refuse_the_file(scene):
    data = dataset(scene, vel=scene.values, kind=np.full((4, 5), "a"), mask=(scene.values > 2) / 2)
    with pytest.warns(UserWarning, match="Only its zeros were left out"):
        scene.check(read_insar(saved(scene, data), look=scene.look, **KNOWN), scene.values > 2)


def test_the_advice_suits_what_the_file_is(scene):
    points = xr.Dataset({name: ("point", [1.0, 2.0]) for name in ("lon", "lat", "vel")})
    with pytest.raises(ValueError, match="holds no grid, only lon, lat, vel"):
        read_insar(saved(scene, points))
    scene.values.astype("<f4").tofile(scene.path("rate.dat"))
    scene.path("rate.hdr").write_text("ENVI")
    scene.path("los.asc").write_text("ncols 2\nnrows 1\ncellsize 0.1\n1.5 2.5\n")
    for name in ("rate.dat", "los.asc"):
        with pytest.raises(ValueError, match="Convert it to GeoTIFF"):
            read_insar(scene.path(name))
