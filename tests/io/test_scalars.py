"""Which column of a table is the scalar, and which its sigma."""

import numpy as np
import pytest

from geogrid.io.scalars import read_scalar_table

DATES = ",".join(f"2016{month:02d}05" for month in range(1, 13))
SERIES = ",1.5" * 12


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "values.txt").write_text(content, encoding="utf-8")
        return read_scalar_table(tmp_path / "values.txt", **options)

    return read


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "lon,lat,height,coherence,sinking,sinking_std",
            "{longitude},{latitude},9,0.9,{up},{sigma_up}",
        ),
        ("Latitud;Longitud;Tasa (mm/año);Incertidumbre", "{latitude};{longitude};{up};{sigma_up}"),
        ("lon lat Ve Vn Vu Se Sn Su", "{longitude} {latitude} {east} {north} {up} 1 1 {sigma_up}"),
        ("Site\tLon\tLat\tVLM", "{station}\t{longitude}\t{latitude}\t{up} ± {sigma_up}"),
        (f"lon,lat,vel,vel_std,{DATES}", "{longitude},{latitude},{up},{sigma_up}" + SERIES),
        (
            f"# lon lat vel std {DATES.replace(',', ' ')}",
            "{longitude} {latitude} {up} {sigma_up}" + " 1" * 12,
        ),
        ("lon,lat,rate,sigma,2019,2020.5", "{longitude},{latitude},{up},{sigma_up},1,2"),
        ("# Lon Lat T_GPS Data V_GPS S_GPS", "{longitude} {latitude} 9.5 98.1 {up} {sigma_up}"),
        ("lon,lat,slope,offset,rate,std", "{longitude},{latitude},3,4,{up},{sigma_up}"),
        ("lon,lat,Rate (mm/yr),Error (1σ)", "{longitude},{latitude},{up},{sigma_up}"),
        ("lon,lat,First,MSL Trends (mm/yr),Error", "{longitude},{latitude},1950,{up},{sigma_up}"),
        ("", "{longitude} {latitude} 0 {up} 0 {sigma_up} 0 {station}"),
        ("", "{longitude} {latitude} {east} {north} {up} 0.2 0.2 {sigma_up} {station}"),
    ],
)
def test_the_value_and_its_sigma(read, written, network, header, row):
    table, _ = read(f"{header}\n{written(row)}")
    expected = network[["longitude", "latitude", "up", "sigma_up"]]
    np.testing.assert_array_equal(table.data[["easting", "northing", "value", "sigma"]], expected)
    assert not table.warnings


def test_a_chosen_value_gets_its_own_sigma_or_none(read, written, network):
    content = "lon,lat,Ve,Vn,Vu,Se,Su\n"
    content += written("{longitude},{latitude},{east},{north},{up},{sigma_east},{sigma_up}")
    assert read(content, columns="value=Ve")[0].data["sigma"].tolist() == list(network.sigma_east)
    assert "sigma" not in read(content, columns="value=Vn")[0].data


def test_egms(read, written, network):
    content = "pid,easting,northing,height,rmse,mean_velocity,mean_velocity_std,"
    content += f"acceleration_std,{DATES}\n"
    content += written("{station},4500650,2502250,22.5,0.9,{up},{sigma_up},7" + SERIES)
    table, crs = read(content)
    assert (crs, table.units["value"]) == ("EPSG:3035", "mm/yr")
    np.testing.assert_array_equal(table.data[["value", "sigma"]], network[["up", "sigma_up"]])
    assert (read(content, columns="value=20160305")[0].data["value"] == 1.5).all()


def test_a_second_value_is_not_taken_for_a_sigma(read, written):
    with pytest.raises(ValueError, match="do not fit any known order"):
        read(written("{longitude} {latitude} {east} {up}"))


def test_a_real_gravsoft_file(data_file):
    table, _ = read_scalar_table(data_file("nmfa"))
    assert table.data.iloc[0].tolist() == ["9667", -107.7366, 34.8053, 39.4]


def test_an_egms_ortho_tile_gives_its_own_rate(read, written, network):
    content = "pid,easting,northing,mean_velocity,mean_velocity_std,"
    content += "gnss_velocity_n,gnss_velocity_e,gnss_velocity_u\n"
    content += written("{station},4500650,2502250,{up},{sigma_up},{north},{east},-0.6")
    data = read(content)[0].data
    np.testing.assert_array_equal(data[["value", "sigma"]], network[["up", "sigma_up"]])
    assert (read(content, columns="value=gnss_velocity_u")[0].data["value"] == -0.6).all()
