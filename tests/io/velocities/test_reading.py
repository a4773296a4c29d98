"""Velocity files: each format, units, and the faults of real files."""

import numpy as np
import pytest

import geogrid as gg

# Every value differs from every other, so that two swapped columns cannot pass.
SITE = {
    "station": "00NA",
    "longitude": 52.5,
    "latitude": 31.25,
    "east": -4.0,
    "north": 13.0,
    "up": 2.0,
    "sigma_east": 0.5,
    "sigma_north": 0.75,
    "sigma_up": 3.0,
    "correlation": 0.125,
}
NO_VERTICAL = {"up": np.nan, "sigma_up": np.nan}
GLOBK_HEADER = """ SUMMARY VELOCITY ESTIMATES FROM GLOBK Ver 5.3
  Long.     Lat.      E & N Rate   E & N Adj.   E & N +-   RHO   H Rate  H adj.  +-  SITE
  (deg)    (deg)       (mm/yr)      (mm/yr)      (mm/yr)            (mm/yr)
"""
FILES = {
    "globk": (GLOBK_HEADER + "52.5 31.25 -4 13 7 8 0.5 0.75 0.125 2 9 3 00NA*", {}),
    "psvelo": ("52.5 31.25 -4 13 0.5 0.75 0.125 00NA", NO_VERTICAL),
    "gpsgridder": (
        "52.5 31.25 -4 13 0.5 0.75",
        NO_VERTICAL | {"station": "", "correlation": 0},
    ),
    "strain2d": ("52.5 31.25 -4 13 2 0.5 0.75 3 00NA", {"correlation": 0}),
    "straintool": ("00NA 52.5 31.25 -4 13 0.5 0.75 0.125 7.5", NO_VERTICAL),
    "midas": (
        "00NA MIDAS5 2008.2 2018.7 10.5 3190 2968 5171 -0.004 0.013 0.002 0.0005 0.00075 0.003 "
        "1.1 2.2 3.3 0.07 0.11 0.07 0.002 0.002 0.008 1 31.25 -307.5 104.8",
        {"correlation": 0},
    ),
    "pbo": (
        "00NA Some_Name 20171129120000 58086.5 1.5 2.5 3.5 31.25 52.5 10.5 .1 .2 .3 .4 .5 .6 .7 .8 "
        ".9 0.013 -0.004 0.002 0.00075 0.0005 0.003 0.125 0.3 0.4 20030423000000 20080621000000",
        {},
    ),
    "table": (
        "Site;Lat;Lon;Vn (cm/yr);Ve (cm/yr);Vu (m/a);σN (mm/yr);σE (mm/yr);σU;ρ\n"
        "00NA;31,25;52,5;1,3;-0,4;0,002;0,75;0,5;0,3;0,125",
        {},
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "velocities.txt"
        path.write_text(content, encoding="utf-8")
        return gg.read_velocities(path, **options)

    return read


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("format", FILES)
def test_formats(read, format, named):
    content, differences = FILES[format]
    table = read(content, format=format if named else None)
    assert list(table) == list(SITE)
    assert table.iloc[0].to_dict() == pytest.approx(SITE | differences, nan_ok=True)


def test_eight_numbers_may_be_two_formats(read):
    content = "52.5 31.25 -4 13 0.5 0.75 0.125 1\n53.5 32.25 -3 12 0.5 0.75 0.25 2\n"
    with pytest.raises(ValueError, match=r"line 1: .*psvelo.*strain2d.*--format"):
        read(content)
    assert read(content, format="psvelo")["station"].tolist() == ["1", "2"]
    assert read(content, format="strain2d")["sigma_up"].tolist() == [1, 2]


def test_units_in_a_title_and_sigmas_beside_their_values(read):
    table = read("Velocities in cm/yr\nlon,lat,Ve,±,Vn,±\n52.5,31.25,-0.4,0.05,1.3,0.075")
    assert table.iloc[0][["east", "sigma_east", "sigma_north"]].tolist() == [-4, 0.5, 0.75]
    with pytest.raises(ValueError, match="mentions m/yr"):
        read("# converted from m/yr\n52.5 31.25 -4 13")


def test_metres_or_millimetres(read):
    content = "52.5 31.25 -0.004 0.013"
    with pytest.raises(ValueError, match=r"line 1: .*m/yr or in mm/yr.*--units"):
        read(content)
    assert read(content, units="m/yr")["north"][0] == 13
    assert read(content, units="mm/yr")["north"][0] == 0.013
    assert read(f"{content} 0.2 0.2")["north"][0] == 0.013
    with pytest.warns(UserWarning, match=r"Line 1 .*read as m/yr.*--units"):
        assert read(f"{content} 0.0002 0.0002")["north"][0] == 13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "furlongs"}, "Use mm/yr"),
        ({"units": "mm"}, "is a length"),
        ({"format": "sinex"}, "Use one of globk"),
        ({"format": "midas"}, "do not fit the midas format"),
        ({"columns": "lon,lat,east"}, "no column for north"),
        ({"columns": "lon,lat,east,east"}, "twice"),
        ({"columns": "lon,lat,east,colour"}, "unknown name 'colour'"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("52.5 31.25 -4 13", **options)


ROWS = "50 30 1 10 0.2 0.5 0 A\n51 31 2 11 0.4 0.5 0 B\n52 32 3 12 0.6 0.5 0 C\n"


@pytest.mark.parametrize(
    ("row", "message", "column", "expected"),
    [
        ("53 33 4 13 0 0.5 0 D", "median, 0.4, on line 4", "sigma_east", [0.2, 0.4, 0.6, 0.4]),
        ("53 33 4 13 1 0.5 1.5 D", "correlation to 0 on line 4", "correlation", [0, 0, 0, 0]),
        ("53 33 999.9 13 1 0.5 0 D", "Skipped line 4: faster", "east", [1, 2, 3]),
        ("53 133 4 13 1 0.5 0 D", "Skipped line 4: .*not on the Earth", "east", [1, 2, 3]),
        ("50 30 1.01 10 0.2 0.5 0 A", "Merged 1 row .A on line 4", "east", [1, 2, 3]),
    ],
)
def test_faulty_rows_are_reported(read, row, message, column, expected):
    with pytest.warns(UserWarning, match=message):
        assert read(ROWS + row)[column].tolist() == expected


def test_different_measurements_are_kept(read):
    table = read(ROWS + "40 20 1 10 0.2 0.5 0 A\n51 31 5 11 0.4 0.5 0 B\n52 32 3 12 0.6 0.5 0 D\n")
    assert len(table) == 6
    assert sum("a name used before" in note for note in table.attrs["notes"]) == 2
    assert len(read(ROWS + "53 33 999.9 13 1 0.5 0 D", max_speed=2000)) == 4


@pytest.mark.filterwarnings("ignore:.*(Merged|No unit)")
@pytest.mark.parametrize(
    ("name", "rows", "first"),
    [  # the first row of each, as the file has it: longitude, latitude, east, north, up, sigma_east
        ("khorrami_2019.raw", 399, [52.568, 31.228, -0.65, 13.77, np.nan, 1.54]),
        ("khorrami_2019_eura.vel", 397, [52.568, 31.228, -1.09, 14.01, np.nan, 1.54]),
        ("NorCal_stationvels.txt", 284, [-122.67017, 42.180691, -1.42, 6.8, -1.05, 0.18]),
        ("euler_pole_rotation_vels.txt", 80, [-124, 39.5, 58.21536, -35.50504, np.nan, 0.3]),
        ("ngl_midas_sample.txt", 9, [130.843988, -12.466639, 36.213, 58.799, -1.111, 0.233]),
        ("pbo.final_nam08.vel", 2208, [268.819738, 30.407425, -0.3, 0.87, -2.82, 0.42]),
        ("california-gps.csv.xz", 2458, [242.906804, 34.116409, -15.73, 16.48, 2.61, 0.37]),
        ("combined_vel_eura_clean_scaled.csv", 13891, [42.4776, 18.2435, 8.53, 16.91, np.nan, 0.3]),
    ],
)
def test_real_files(data_file, name, rows, first):
    table = gg.read_velocities(data_file(name))
    assert len(table) == rows
    np.testing.assert_allclose(table.iloc[0, 1:7].astype(float), first, atol=1e-6)


def test_a_length_in_the_header_does_not_pass_for_a_speed_in_silence(tmp_path):
    path = tmp_path / "moves.csv"
    path.write_text("lon,lat,east (cm),north (cm)\n52.5,31.25,-4,13\n")
    table = gg.read_velocities(path)
    assert table["east"][0] == -40
    assert "cm taken as cm/yr (for displacements: --units cm)." in table.attrs["notes"]
    path.write_text("lon,lat,east (ft),north (ft)\n52.5,31.25,-4,13\n")
    with pytest.raises(ValueError, match="unit ft is not known"):
        gg.read_velocities(path)


@pytest.mark.filterwarnings("ignore:.*is above zero")
@pytest.mark.parametrize(
    "row",
    [
        "{longitude} {latitude} {east} {north} {up} {sigma_east} {sigma_north} {sigma_up} NONE",
        "{station} {longitude} {latitude} {east} {north} 0 0 0 7.5",
    ],
)
def test_empty_columns_do_not_make_an_order_doubtful(read_text, written, assert_network, row):
    assert_network(read_text(written(row)))
