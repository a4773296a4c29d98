"""Fault maps in every form and spelling, and the published ones of the USGS and of GEM."""

import json
import warnings
import zipfile
from contextlib import suppress

import geopandas
import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_equal

from geogrid.geodesy.surface import Surface
from geogrid.io.faults import read_fault_map
from geogrid.io.faults.repeats import without_repeats
from geogrid.model.faults.fault import Fault, to_geojson

pytestmark = pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/launder")

TRACE = [[172.0, -43.0], [172.3, -42.8], [172.7, -42.7]]
REGION = (171, 174, -44, -42)
NZTM, NZTM_REGION = "EPSG:2193", (1.45e6, 1.7e6, 5.15e6, 5.35e6)
IN_NZTM = np.transpose(pyproj.Proj(NZTM)(*np.transpose(TRACE)))
OWN = {"name": "Hōpe", "dip": 70.0, "dip_direction": 160.0, "rake": 170.0, "slip_rate": 20.5}
OWN |= {"locking_depth": 12e3, "creep": 0.25}


def feature(trace=TRACE, kind="LineString", **properties):
    geometry = {"type": kind, "coordinates": np.asarray(trace).tolist()} if kind else None
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def frame(*features):
    return geopandas.GeoDataFrame.from_features(features, crs=4326)


def read(source, crs=4326, region=REGION, fields=None):
    surface = Surface.around(crs, np.reshape(region, (2, 2)).astype(float))
    faults, notes = read_fault_map(source, surface, region, fields)
    return faults, " ".join(notes)


def one(fields=None, **properties):
    return read(feature(**properties), fields=fields)[0][0]


def zipped(folder, archive):
    with zipfile.ZipFile(archive, "w") as out:
        for file in folder.iterdir():
            out.write(file, f"maps/{file.name}")
        out.writestr("__MACOSX/maps/._faults.shp", "not a map")
    return archive


@pytest.mark.parametrize("crs", [4326, NZTM])
@pytest.mark.parametrize("suffix", ["geojson", "shp", "gpkg"])
def test_every_format_and_crs_gives_the_same_faults(tmp_path, suffix, crs):
    table = frame(feature(**OWN), feature()).to_crs(crs)
    (folder := tmp_path / "maps").mkdir()
    table.to_file(path := folder / f"faults.{suffix}")
    for source in (table, path, str(path), folder, zipped(folder, tmp_path / "faults.zip")):
        (full, bare), _ = read(source)
        assert {key: getattr(full, key) for key in OWN} == OWN
        assert [getattr(bare, key) for key in OWN][1:] == [None] * 6
        assert_allclose(full.traces, [TRACE], atol=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_as_text_and_in_any_encoding(tmp_path, encoding):
    text = json.dumps(collection(feature(name="Düzce")), ensure_ascii=False)
    (path := tmp_path / "map.json").write_text(text, encoding)
    assert read(path)[0][0].name == read(text)[0][0].name == "Düzce"
    assert ("not in UTF-8" in read(path)[1]) == (encoding == "cp1252")


@pytest.mark.parametrize(("crs", "region"), [(4326, REGION), (NZTM, NZTM_REGION)])
def test_the_recorded_map_reads_back_unchanged(crs, region):
    faults, _ = read(feature(**OWN), crs, region)
    assert_equal(vars(read(to_geojson(faults), crs, region)[0][0]), vars(faults[0]))


def test_a_map_without_a_crs_is_in_degrees_or_in_the_plane_of_the_data(tmp_path):
    (path := tmp_path / "plane.geojson").write_text(json.dumps(collection(feature(IN_NZTM))))
    mislabelled = geopandas.read_file(path)
    for source, crs in [(path, None), (path, NZTM), (mislabelled, None), (feature(), NZTM)]:
        assert_allclose(read(source, crs, NZTM_REGION)[0][0].traces, [IN_NZTM])
    with pytest.raises(ValueError, match="are degrees, and the data have no CRS"):
        read(feature(), None, (-5e4, 5e4, -5e4, 5e4))
    with pytest.raises(ValueError, match="state the map's CRS"):
        read(path)


def test_a_dip_direction_turns_with_the_meridians_of_the_data():
    south = feature([[120, -80], [122, -80]], dip_direction="S")
    (fault,), _ = read(south, "EPSG:3031", (5e5, 1.5e6, -1e6, 0))
    x, y = fault.traces[0][0]
    assert_allclose(fault.dip_direction, np.degrees(np.arctan2(-x, -y)) % 360, atol=1e-5)


@pytest.mark.parametrize("west", [178, -182])
def test_longitudes_follow_the_data_across_180(west):
    across = feature([[179.5, -17], [-179.5, -17]], name="across")
    opposite = feature([[-1, -17], [1, -17]], name="opposite")
    (fault,), notes = read(collection(opposite, across), region=(west, west + 4, -19, -16))
    assert_allclose(fault.traces[0][:, 0], [west + 1.5, west + 2.5])
    assert "1 left out, more than 100 km from the network: opposite." in notes


def test_a_trace_that_a_projection_tears_does_not_cross_the_network():
    torn, near = feature([[179.5, 1], [-179.5, 1]]), feature([[0, 1], [1, 1]], name="near")
    (fault,), _ = read(collection(torn, near), "EPSG:3857", (0, 2e5, 0, 2e5))
    assert fault.name == "near"


@pytest.mark.parametrize(
    ("properties", "expected"),
    [
        ({"slip_type": "Dextral"}, {"rake": 180, "assumed_dip": 90}),
        ({"slip_type": "Sinistral Normal"}, {"rake": -30, "assumed_dip": 80}),
        ({"slip_type": "Reverse-Dextral"}, {"rake": 120}),
        ({"slip_type": "Blind Thrust"}, {"rake": 90, "dip": 30}),
        ({"slip_type": "Strike-slip"}, {"rake": None, "assumed_dip": 90}),
        ({"slip_type": "Normal", "average_rake": "(-70,0,-90)"}, {"rake": -70}),
        ({"average_dip": "(,40,60)", "net_slip_rate": "(1.5,,)"}, {"dip": 50, "slip_rate": 1.5}),
        ({"average_dip": "(,,)", "net_slip_rate": ""}, {"dip": None, "slip_rate": None}),
        ({"strike_slip_rate": "(-3,,)", "shortening_rate": "4"}, {"slip_rate": 5}),
        ({"rake": -90, "dip": 60, "shortening_rate": "(-1., 0.,-2)"}, {"slip_rate": 2}),
        ({"rake": 90, "dip": 30, "vert_slip_rate": "(1,,)"}, {"slip_rate": 2}),
        ({"rake": 180, "vert_slip_rate": "(1,,)"}, {"slip_rate": None}),
        ({"name": None, "fz_name": "Zone", "dip_dir": "ESE"}, {"name": "Zone"}),
        ({"DIP_ANGLE": "45-55°", "RakeMin": 170, "RakeMax": -150}, {"dip": 50, "rake": 190}),
        ({"dipavg": "60 NE", "srmin": 1, "srmax": 3}, {"dip": 60, "slip_rate_std": 0.5}),
        ({"xx_slip_rate": "4,2 +/- 0.7", "dip": -999}, {"slip_rate_std": 0.7, "dip": None}),
        ({"SlipRateMi": 1, "SlipRateMa": 2, "SlipRateQ": 4}, {"slip_rate": 1.5}),
        ({"slip_rate": "Less than 0.4 mm/yr", "dip_dir": 412}, {"slip_rate": 0.2}),
        (
            {"slip_rate": "Between 1.0 and 5.0 mm/yr", "slip_sense": "RL"},
            {"slip_rate": 3, "rake": 180},
        ),
        ({"rate_cm_yr": 2, "creep_rate": 9, "moment_rate": 1e16}, {"slip_rate": 20, "creep": None}),
        ({"slip_rate": "300 m/Myr", "dip_dir": "E/SE"}, {"slip_rate": 0.3, "dip_direction": 112.5}),
        ({"rake": 90, "dip_slip_rate": "(2,1,3)", "vert_slip_rate": 1}, {"slip_rate": 2}),
        ({"slip_type": "Strike-slip reverse"}, {"rake": None, "dip": 65}),
        (
            {"slip_type": "Normal", "rake": 90, "catalog_name": "X"},
            {"rake": -90, "name": "feature 1"},
        ),
        ({"dip_dir": "south-west"}, {"dip_direction": 225, "name": "feature 1"}),
        ({"Dip_dir": "Subvertical and variable"}, {"dip_direction": None}),
        (
            {"Name": "Alpine", "Dip_pref": 50, "Dip_dir": "SE", "Rake_pref": 160, "SR_pref": 27},
            {"name": "Alpine", "dip": 50, "dip_direction": 135, "rake": 160, "slip_rate": 27},
        ),
    ],
)
def test_the_spellings_of_the_published_maps(properties, expected):
    fault = one(**properties)
    assert {key: getattr(fault, key) for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("odd", [{"dip": 0}, {"dip": "steep"}, {"rake": 720}, {"slip_rate": -3}])
def test_an_odd_value_costs_that_property_of_that_fault(odd):
    (good, bad), notes = read(collection(feature(**OWN), feature(**OWN | odd | {"name": "Odd"})))
    assert {key for key in OWN if getattr(good, key) != getattr(bad, key)} == {"name", *odd}
    assert getattr(bad, *odd) is None
    assert "Odd (" in notes


@pytest.mark.parametrize(
    ("properties", "message", "expected"),
    [
        ({"dip": 1.0472, "rake": -1.5708}, "radians", {"dip": 60, "rake": -90}),
        ({"locking_depth_km": 15000}, "read as metres", {"locking_depth": 15e3}),
        ({"locking_depth": 15}, "read as kilometres", {"locking_depth": 15e3}),
        ({"slip_rate": 0.02}, "m/yr", {"slip_rate": 0.02}),
        ({"dip_from_seismic": 40}, "fault_fields={'dip': 'dip_from_seismic'}", {"dip": None}),
    ],
)
def test_a_doubtful_unit_or_an_unused_field_brings_a_warning(properties, message, expected):
    with pytest.warns(UserWarning, match=message):
        fault = one(**properties)
    assert {key: getattr(fault, key) for key in expected} == expected


def test_a_feature_that_cannot_be_placed_is_left_out_and_named():
    strays = feature([[0, 100], [1, 100]], name="Polar"), feature([[None, 1], [1, 1]], name="Hole")
    faults, notes = read(collection(feature(), *strays, None))
    assert len(faults) == 1
    assert "3 left out, with a bad coordinate: Polar, Hole, feature 4." in notes


def test_a_buried_fault_comes_out_up_its_dip():
    buried = feature([[0, 0], [0, 4e4]], DipDeg=30, DipDir="W", UpDepth=5)
    (fault,), _ = read(buried, None, (-1e5, 1e5, -1e5, 1e5))
    assert_allclose(fault.traces[0], [[8660.25, 0], [8660.25, 4e4]], atol=0.01)


def test_the_parts_of_a_fault_of_unknown_side_are_drawn_alike():
    parts = feature(TRACE[:2], name="A", rake=90), feature(TRACE[:0:-1], name="A", rake=90)
    faults, notes = read(collection(*parts))
    assert len({np.sign(np.diff(fault.traces[0][:, 0])).item() for fault in faults}) == 1
    assert "2 dipping to an unknown side" in notes


def test_a_stretch_of_trace_counts_once():
    traces = [[0, 0], [0, 5e4], [0, 0]], [[100, 8e4], [100, 3e4]], [[-2e4, 1e4], [2e4, 1e4]]
    faults = [Fault(name, [trace]) for name, trace in zip("ABC", traces, strict=True)]
    kept = without_repeats(faults, Surface.around(None, np.eye(2)), notes := [])
    lengths = [sum(np.linalg.norm(t[-1] - t[0]) for t in fault.traces) for fault in kept]
    assert_allclose(lengths, [5e4, 3e4, 4e4], atol=300)
    assert notes == ["2 repeat all or part of a trace, which counts once: A, B."]


def as_text(form, faults):
    if form == "gmt":
        return "".join(f'> -L"{n}" dip={d}\n{a} {b}\n{c}\t{e}\n' for n, d, (a, b, c, e) in faults)
    header, row = {
        "segments": ("name,dip,lon1,lat1,lon2,lat2", "{},{},{},{},{},{}"),
        "vertices": ("# Name;Dip;Lon;Lat", "{0};{1};{2};{3}\n{0};{1};{4};{5}"),
        "wkt": ("name,dip,WKT", '{},{},"LINESTRING ({} {}, {} {})"'),
    }[form]
    return "\n".join([header, *(row.format(name, dip, *ends) for name, dip, ends in faults)])


@pytest.mark.parametrize("form", ["gmt", "segments", "vertices", "wkt"])
def test_a_map_in_text_reads_back_equal_and_a_damaged_one_gives_a_clear_error(tmp_path, form):
    rng, path = np.random.default_rng(0), tmp_path / "faults.txt"
    ends, dips = rng.uniform([171, -44] * 2, [174, -42] * 2, (5, 4)), rng.integers(20, 90, 5)
    text = as_text(form, zip(["Big Bend", *"BCDE"], dips, ends, strict=True))
    path.write_text(text)
    faults, _ = read(path)
    assert [(f.name, f.dip) for f in faults] == list(zip(["Big Bend", *"BCDE"], dips, strict=True))
    assert_allclose([fault.traces[0].ravel() for fault in faults], ends)
    for _ in range(100):
        start = rng.integers(len(text))
        path.write_text(text[:start] + rng.choice([*',;"> \n-x']) + text[start + rng.integers(9) :])
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            assert read(path)[0]


def test_the_user_names_other_fields():
    fields = {"dip": "angle", "locking_depth_km": "LowDepth", "rake": None}
    fault = one(fields, ANGLE=35, dip=80, LowDepth=15, rake=999)
    assert (fault.dip, fault.locking_depth, fault.rake) == (35, 15e3, None)
    with pytest.raises(ValueError, match=r"no field 'tilt' for the dip\. It has angle"):
        one({"dip": "tilt"}, angle=3)
    with pytest.raises(ValueError, match="no property 'plunge'"):
        one({"plunge": "angle"}, angle=3)


def test_whatever_is_left_out_is_named():
    others = [feature(kind=None, name="blank"), feature(TRACE[:1] * 2, name="dot")]
    fold = feature(name="ridge", slip_type="Anticline")
    faults, notes = read(collection(feature([TRACE, TRACE], "MultiLineString"), *others, fold))
    assert [len(fault.traces) for fault in faults] == [2]
    assert "1 of 4. 2 left out, with no line: blank, dot." in notes
    assert "folds and not faults: ridge." in notes


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (collection(*[feature(Dip=250)] * 3, feature(Dip=60)), "3 of the 4 values of Dip.*strike"),
        (collection(*[feature(slip_rate=2500)] * 3), "m/Myr"),
        (feature([[10, 10], [11, 11]], name="Afar"), "misses the network.*Afar"),
        (feature([TRACE + TRACE[:1]], "Polygon", name="Block"), "no lines.*Block is Polygon"),
        (feature(np.fliplr(TRACE)), "longitude before latitude"),
        (feature([[172, np.nan], [172, -43]]), "feature 1 .*not a finite number"),
        (collection(), "no features"),
        (feature() | {"crs": "EPSG:0"}, "is unknown"),
        ('{"type": ', "not valid GeoJSON"),
        (3, "cannot be read from"),
    ],
)
def test_errors_name_the_cause(source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


def test_one_of_several_layers_must_be_chosen(tmp_path):
    path = tmp_path / "model.gpkg"
    frame(feature(TRACE[0], "Point")).to_file(path, layer="sites")
    frame(feature(name="old")).to_file(path, layer="v1")
    assert "not read: model.gpkg#sites" in read(path)[1]
    frame(feature(name="new")).to_file(path, layer="v2")
    with pytest.raises(ValueError, match=r"one of model\.gpkg#v1, model\.gpkg#v2"):
        read(path)
    assert read(f"{path}#v2")[0][0].name == "new"


def test_rates_are_joined_by_fault_id(tmp_path):
    traces = collection(feature(FaultID=7.0, DipDeg=50), feature(FaultID=8, DipDeg=90))
    (rates := tmp_path / "rates.csv").write_text(
        "FaultID;SlipRate (cm/yr)\n9;0,15\n7;0,025\n", "utf-16"
    )
    faults, notes = read([rates, traces])
    assert [fault.slip_rate for fault in faults] == [0.25, None]
    assert "to 1 of the 2 features" in notes
    assert "not on the map: 9" in notes
    rates.write_text("FaultID,SlipRate\n7,1.5\n7,0.25\n")
    with pytest.raises(ValueError, match="two rates for FaultID 7"):
        read([traces, rates])


def test_the_usgs_model_from_either_of_its_files_or_both(data_file, tmp_path):
    files = [data_file("NSHM23_FSD_v3.geojson"), data_file("NSHM23_GeolDefMod_v1p4.geojson")]
    west = {"region": (230, 260, 25, 50)}
    for source in (files, *files):
        faults, _ = read(source, **west)
        lake = next(fault for fault in faults if fault.name == "Airport Lake")
        assert len(faults) == 1016
        assert (lake.dip, lake.rake, lake.slip_rate) == (50, -90, 0.39)
        assert_allclose(lake.traces[0][0], [360 - 117.74953, 35.74054])
    (alone := tmp_path / files[0].name).write_bytes(files[0].read_bytes())
    assert "keeps the slip rates in another file" in read(alone, **west)[1]


def test_all_of_gems_map_is_read_or_accounted_for(data_file):
    path = data_file("gem_active_faults.geojson.zip")
    faults, notes = read(path, region=(-180, 180, -90, 90))
    assert len(faults) == 10_057 - 335 - 3 - 2  # folds, features with no line, megathrusts
    assert "335 left out, as folds" in notes
    assert "3 left out, with no line" in notes
    assert "2 with (900.0,,) read as 90" in notes
    anatolia, _ = read(path, "EPSG:32636", (3e5, 6e5, 4.4e6, 4.6e6))
    fault = next(fault for fault in anatolia if fault.name == "TRCS007")
    assert (fault.dip, fault.rake) == (70, -177)
    assert len(anatolia) < 300


def test_maps_past_the_limits_are_refused(tmp_path, monkeypatch):
    (nested := tmp_path / "nested.geojson").write_text('{"features":' + "[" * 100_000)
    with pytest.raises(ValueError, match="nested more than 50 deep"):
        read(nested)
    with zipfile.ZipFile(packed := tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("map.geojson", " " * 1_000_000)
    monkeypatch.setattr("geogrid.io.text.limits.ALWAYS_UNPACKED", 1000)
    with pytest.raises(ValueError, match="unpacks to more than 100 times"):
        read(packed)
