"""Headers as people write them. One that is not understood is never passed over."""

import re

import pytest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NORTH_FIRST = "{station} {latitude} {longitude} {north} {east} {sigma_north} {sigma_east}"
USUAL = "{station} {longitude} {latitude} {east} {north} {sigma_east} {sigma_north}"
WITH_SIGMAS = "{station} {longitude} {latitude} {east} ± {sigma_east} {north} ± {sigma_north}"
INTERLEAVED = WITH_SIGMAS.replace("± ", "")
SIGMAS = ["sigma_east", "sigma_north"]


@pytest.mark.parametrize(
    "header",
    [
        "# Estação Latitude Longitude V_Norte V_Leste Erro_Norte Erro_Leste",
        "% Nom Lat Lon Vit_Nord Vit_Est Erreur_Nord Erreur_Est",
        "# Stazione Latitudine Longitudine VelNord VelEst SigmaNord SigmaEst",
        "Punkt Breite Länge v Nord v Ost s Nord s Ost",
        "# Nokta Enlem Boylam Kuzey_Hızı Doğu_Hızı Kuzey_Hata Doğu_Hata",
        "# Пункт Широта Долгота Скорость_север Скорость_восток СКО_север СКО_восток",
        "# 测站 纬度(°) 经度(°) 南北向速率(毫米/年) 东西向速率(毫米/年) 北向中误差 东向中误差",
        "# 観測点 緯度 経度 南北速度 東西速度 南北誤差 東西誤差",
        "# Staion Lattitude Longitdue Nroth Esat Sn Se",
        "* Columns: site lat lon Nv Ev dVn dVe (mm/yr)",
        "# 1:site 2:lat 3:lon 4:vn 5:ve 6:sn 7:se",
        "Site name Lat Lon N vel E vel N sig E sig",
        "Site Lat. Long. Vn_Eurasia Ve_Eurasia σn_Eurasia σe_Eurasia",
        "# Site, Lat [degrees], Long [degrees], Vel N [mm/yr], Vel E [mm/yr], Sigma Vn, Sigma Ve",
        "GPS lat lon V(N) V(E) sigma(Vn) sigma(Ve)",
        "site lat lon Vn Ve ± ±",
        "# Punkt B L vN vE mN mE",
        "# Site Lat Lon Vlat Vlon Slat Slon",
        "Site Lat Lon Un Ue Sn Se",
        "Site Lat Lon VnITRF VeITRF ΔVn ΔVe",
        "Site Lat Lon Vn_SUN Ve_SUN Sn Se",
        "Site Lat Lon Ndot Edot uVn uVe",
        "# 点名，纬度，经度，北向速度，东向速度，北向误差，东向误差",
        "site lat lon Vn Ve Sn Se  relative to Eurasia",
        "lat lon velocity_north_mmyr velocity_east_mmyr velocity_north_error velocity_east_error",
        "# Column 1: station code\n# Column 2: latitude (degrees)\n# Column 3: longitude\n"
        "# Column 4: north velocity in mm/yr\n# Column 5: east velocity in mm/yr\n"
        "# Column 6: uncertainty of the north velocity\n"
        "# Column 7: uncertainty of the east velocity",
    ],
)
def test_a_header_with_north_first_is_followed(read_text, written, assert_network, header):
    assert_network(read_text(f"{header}\n{written(NORTH_FIRST)}"), "station", *SIGMAS)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Site Lon Lat Ve Vn", WITH_SIGMAS),
        ("Site Lon Lat Ve SVe Vn SVn Start End", WITH_SIGMAS + " 2005.0 - 2016.4"),
        ("Site Lon Lat Ve ± Se Vn ± Sn", WITH_SIGMAS.replace("±", "+/-")),
        ("Site,Lon,Lat,Ve ± σ (mm/yr),Vn ± σ (mm/yr)", WITH_SIGMAS.replace("} {", "},{")),
        ("Site;Lon;Lat;Ve;Vn", re.sub(r"± (\S+)", r"(\1)", WITH_SIGMAS).replace(" {", ";{")),
        ("", WITH_SIGMAS),
        ("Site,Position,,Velocity (mm/yr),,Sigma,\n,Lon,Lat,E,N,E,N", USUAL.replace(" ", ",")),
        ("Site Lon Lat Ve_init Ve dVe Vn dVn", INTERLEAVED.replace("{east}", "0.0 {east}")),
        ("Site,Lon,Lat,Ve,,,Vn,,", WITH_SIGMAS.replace(" ", ",")),
        ("Site\tLon\tLat\tVe\tVn\tSe\tSn", USUAL.replace(" ", "\t\t")),
        ("Site,Lon,Lat,Ve,Vn,Se,Sn,Source", USUAL.replace(" ", ",") + ",Paper A, 2020"),
        ("Site Lon Lat Ve Vn Se Sn", USUAL + " from a survey of 2020"),
        ("name x y u v su sv", USUAL),
        ("name x y vx vy sx sy", USUAL),
        ("Site Lon Lat Vx Vy Sx Sy East North", USUAL + " 500000.0 4400000.0"),
        ("Site Lon Lat Vx Vy Vz East North Se Sn", USUAL.replace("{east}", "1.5 2.5 3.5 {east}")),
        (
            "Site X Y Longtitude Latitude Ve Vn Se Sn",
            USUAL.replace("n} ", "n} 500000.0 4400000.0 ", 1),
        ),
        ("# A simulated velocity field of twelve sites", USUAL),
        ("# Velocity solution ITRF2014 Eurasia fixed horizontal only", USUAL),
        ("Site Lon Lat E N dE dN Se Sn", USUAL.replace("{east}", "500000.0 4400000.0 {east}")),
        ("Site Lon Lat disp_e disp_n rate_e rate_n Se Sn", USUAL.replace("{east}", "1 2 {east}")),
    ],
)
def test_tables_from_papers(read_text, written, assert_network, header, row):
    assert_network(read_text(f"{header}\n{written(row)}"), "station", *SIGMAS)


@pytest.mark.parametrize("header", ["Long. Lat. Ve Vn Se Sn Cne Sta. Source\n", ""])
def test_a_reference_after_the_name_may_have_any_length(
    read_text, written, network, assert_network, header
):
    sources = ["This_study", "Paper A et al. [2014] from B 2008", "Paper C", ""] * 3
    row = "{longitude} {latitude} {east} {north} {sigma_east} {sigma_north} 0 {station} {source}"
    table = read_text(header + written(row, network.assign(source=sources)))
    assert_network(table, "station")
    assert not header or list(table["source"]) == sources


@pytest.mark.parametrize(
    "header",
    [
        "# Stöð Breidd Lengdin Norður Austur ÓvissaN ÓvissaA",
        "# Gorsaf Lledred Hydred Gogledd Dwyrain GwallG GwallD",
        "Gorsaf Lledred Hydred Gogledd Dwyrain GwallG GwallD",
        "# Site Lat Lon Gogledd Dwyrain GwallG GwallD",
        "# Станция Долгота Широта Vс Vв σс σв",
        "# Site Lat Lon_W Vn Ve Sn Se",
    ],
)
def test_a_header_that_is_not_understood_is_refused(read_text, written, assert_network, header):
    content = f"{header}\n{written(NORTH_FIRST)}"
    with pytest.raises(ValueError, match=r"line 1: .*header was not understood.*--columns"):
        read_text(content)
    assert_network(read_text(content, columns="station,lat,lon,north,east"))


@pytest.mark.parametrize(
    "header",
    [
        "# Site Lon Lat Dwyrain Gogledd GwallD GwallG",
        "# Gorsaf Hyd Lled Cyflymder D G Gwall D G",
        "# Trạm Kinh độ Vĩ độ Vận tốc đông Vận tốc bắc Sai số đông Sai số bắc",
    ],
)
def test_a_header_that_does_not_contradict_the_order_gets_a_warning(
    read_text, written, assert_network, header
):
    with pytest.warns(UserWarning, match="Line 1 .*not understood.*--columns"):
        assert_network(read_text(f"{header}\n{written(USUAL)}"))


def test_velocities_in_two_frames_are_pointed_out(read_text, written, assert_network):
    content = "lon,lat,Ve_ITRF,Vn_ITRF,Ve_EU,Vn_EU\n" + written(
        "{longitude},{latitude},30,20,{east},{north}"
    )
    with pytest.warns(UserWarning, match="could be V._EU"):
        assert (read_text(content)["east"] == 30).all()
    assert_network(read_text(content, columns="east=Ve_EU,north=Vn_EU"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lon_deg,lon_min,lat_deg,lat_min,ve,vn\n30,15.5,40,2.5,1,2", "minutes of lon_deg"),
        ("Hydred,Lat,X,Y,ve,vn\n30.5,40.5,500000,4400000,1,2", "X and Lat are not one pair"),
        (
            "lon lat ve se vn sn\n" + "30 40 1 -2.5 3 1\n31 41 1 -3.5 3 1\n" * 2 + "32 40 1 -1 3 1",
            "se is negative",
        ),
    ],
)
def test_a_header_is_checked_against_the_data(read_text, content, message):
    with pytest.raises(ValueError, match=message):
        read_text(content)


def test_labels_are_not_laid_over_the_wrong_columns(read_text, written):
    row = "{station} & {longitude} & {latitude} & {east} pm {sigma_east} & {north} pm {sigma_north}"
    with pytest.raises(ValueError, match="--columns"):
        read_text("Site & Lon & Lat & Ve & Vn\n" + written(row))


def test_vh_is_a_vertical_unless_it_is_the_horizontal_speed(read_text, written, network):
    table = network.assign(speed=(network.east**2 + network.north**2) ** 0.5)
    row = "{longitude} {latitude} {east} {north} "
    assert read_text("lon lat Ve Vn Vh\n" + written(row + "{up}"))["up"].equals(network.up)
    assert read_text("lon lat Ve Vn Vh\n" + written(row + "{speed:.2f}", table))["up"].isna().all()


def test_v_beside_n_and_e_is_the_vertical(read_text, written, assert_network):
    row = "{latitude} {longitude} {north} {east} {up} 0.2 0.2 {sigma_up}"
    assert_network(read_text("Lat Lon N E V SN SE SV\n" + written(row)), "up", "sigma_up")


@pytest.mark.parametrize(
    "header",
    [
        "# Velocities in cm yr-1\nlon;lat;Ve;Vn",
        "# Unit: cm·a⁻¹\nlon;lat;Ve;Vn",
        "lon;lat;Ve (ITRF14, cm/yr);Vn (ITRF14, cm/yr)",
        "lon;lat;Ve (cm/yr)a;Vn (cm/yr)b",
    ],
)
def test_a_unit_is_found_among_other_words(read_text, written, network, assert_network, header):
    table = read_text(f"{header}\n" + written("{longitude};{latitude};{east};{north}"))
    assert_network(table, expected=network.assign(east=10 * network.east, north=10 * network.north))


@pytest.mark.parametrize(
    "header", ["Site Lon Lat Ve Vn Se(2σ) Sn(2σ)", "# The errors are at 95% confidence"]
)
def test_errors_that_are_not_one_sigma_are_pointed_out(read_text, written, assert_network, header):
    with pytest.warns(UserWarning, match="errors were taken as 1 sigma"):
        assert_network(read_text(f"{header}\n{written(USUAL)}"), *SIGMAS)
