import numpy as np
import pytest
from survey_files import UTM, assert_holds, made_table, read

from geomagkrig import GeomagkrigWarning, InputError, read_survey
from geomagkrig.io.text import names

TABLE = made_table()
XYZ = TABLE[["easting", "northing", "tmi"]]


@pytest.mark.parametrize(
    "header",
    [
        "X,Y,Z",
        "E,N,F",
        "UTM_E,UTM_N,nT",
        "utmE,utmN,Mag",
        "UTMX,UTMY,anomaly",
        "x_coord,y_coord,value",
        "POINT_X,POINT_Y,TOP_RDG",
        "East (m),North (m),Total Field (nT)",
        "EAST_MGA,NORTH_MGA,MAG_LEV",
        "X_NAD83,Y_NAD83,Final TMI",
        "Rechtswert,Hochwert,Messwert",
        "Este,Norte,Anomalía",
        "x,y,ΔT",
    ],
)
def test_usual_names(tmp_path, header):
    survey = read(tmp_path, XYZ.to_csv(index=False, header=header.split(",")))
    assert_holds(survey, TABLE)
    assert ",".join(survey.source.columns.values()) == header


@pytest.mark.parametrize(
    "ranked",
    [
        "FINALMAG MAG_MLEV MAG_LEV MAGIGRF mag_corr TMI MAGCOMP mag RAWMAG",
        "tie_lev_tmi residual_tmi mag_base_corrected Mag_Filt mag_uncorrected TMI_1VD",
        "MagAverage Mag1Data",
        "Mag Reading",
    ],
)
def test_the_most_processed_field_comes_first(ranked):
    never = "IGRF igrf_nt MAGBASE Diurnal MagValid Mag-X MagneticVariation FLUXZ mag_alt field_id"
    offered = [*never.split(), *reversed(ranked.split())]
    assert names.field_columns(dict.fromkeys(offered, "")) == ranked.split()


def test_the_choice_of_field_is_told_and_can_be_changed():
    table = TABLE.assign(mag_raw=TABLE.tmi + 1, mag_lev=TABLE.tmi + 2, mag_final=0.0)
    survey = read_survey(table, crs=UTM)
    assert survey.source.columns["value"] == "mag_lev"
    assert survey.source.notes == (
        "The field is mag_lev; value= can choose mag_final, tmi, mag_raw.",
    )
    assert_holds(read_survey(table, crs=UTM, value=" TMI"), TABLE)
    with pytest.raises(InputError, match=r"no column 'tfa' for value=.*easting, northing"):
        read_survey(table, value="tfa")


def test_a_field_that_is_empty_only_at_first_is_still_taken():
    table = made_table(samples=400)
    table["mag_lev"] = table.tmi.where(table.index >= 1200)
    assert read_survey(table, crs=UTM).source.dropped == {"no value": 1200}


def test_z_is_the_height_beside_a_field():
    survey = read_survey(TABLE.rename(columns={"height": "Z"}), crs=UTM)
    assert (survey.source.columns["height"], survey.source.columns["value"]) == ("Z", "tmi")


def test_a_position_log_is_told_that_it_has_no_field():
    with pytest.raises(InputError, match="No magnetic field column"):
        read_survey(TABLE.rename(columns={"tmi": "Yaw"}))


@pytest.mark.parametrize("order", ["easting northing tmi", "line easting northing tmi"])
def test_no_header(tmp_path, order):
    with pytest.warns(GeomagkrigWarning, match="no known names"):
        survey = read(tmp_path, TABLE[order.split()].to_csv(index=False, header=False))
    assert_holds(survey, TABLE)
    assert (survey.line is not None) == ("line" in order)


def test_no_header_and_several_columns_that_could_be_the_field(tmp_path):
    text = TABLE.to_csv(index=False, header=False)
    with pytest.raises(InputError, match="columns 4, 5 could be the field"):
        read(tmp_path, text)
    assert_holds(read(tmp_path, text, x="2", y="3", value="5"), TABLE)


def test_two_pairs_in_unknown_datums():
    table = TABLE.rename(columns={"easting": "x_gda94", "northing": "y_gda94"})
    table = table.assign(east_agd66=TABLE.easting - 113, north_agd66=TABLE.northing - 184)
    with pytest.raises(InputError, match=r"different datums.*x= and y="):
        read_survey(table)
    assert_holds(read_survey(table, crs="EPSG:28354"), TABLE)
    assert_holds(read_survey(table, x="x_gda94", crs="local"), TABLE)


def test_the_pair_suits_the_crs():
    table = TABLE.assign(
        Lat=-21.9, Long=140.7 + TABLE.index / 1e4, x=1.0, y=TABLE.index, AccX=1, AccY=2
    )
    chosen = {crs: read_survey(table, crs=crs).source.columns["x"] for crs in (None, UTM, "local")}
    assert chosen == {None: "Long", UTM: "easting", "local": "x"}


@pytest.mark.parametrize(
    "header", ["Xm,Ym,nanotesla", "X (East),Y (North),data", "X_Easting,Y_Northing,Corrected"]
)
def test_wordier_names(header):
    survey = read_survey(XYZ.set_axis(header.split(","), axis=1), crs=UTM)
    assert_holds(survey, TABLE)


@pytest.mark.parametrize(
    "other",
    ["bouguer_anomaly", "residual_topo", "diurnal_mag", "levelling (nT)", "lag_corr (nT)"],
)
def test_other_channels_and_corrections_are_not_the_field(other):
    assert_holds(read_survey(XYZ.assign(**{other: TABLE.height}), crs=UTM), TABLE)


@pytest.mark.parametrize("name", ["resmag", "mag_heading_corrected"])
def test_a_processed_field_is_taken_before_the_total(name):
    table = XYZ.rename(columns={"tmi": name}).assign(totmag=TABLE.tmi + 50_000)
    assert_holds(read_survey(table[["totmag", "easting", "northing", name]], crs=UTM), TABLE)


@pytest.mark.parametrize("name", ["T", "Sensor1"])
def test_a_column_as_strong_as_the_earths_field_is_taken_before_z(name):
    others = {"Z": TABLE.height, "secs": 36_000 + TABLE.index, name: TABLE.tmi + 50_000}
    survey = read_survey(TABLE[["easting", "northing"]].assign(**others), crs=UTM)
    assert (survey.source.columns["value"], survey.source.columns["height"]) == (name, "Z")


@pytest.mark.parametrize(
    ("name", "metres"),
    [("Altitude__m_", 1), ("Altitude..m.", 1), ("AltitudeMSL", 1), ("Altitude__ft_", 0.3048)],
)
def test_names_that_other_programs_rewrote(name, metres):
    survey = read_survey(TABLE.rename(columns={"height": name}), crs="local")
    np.testing.assert_allclose(survey.height, metres * TABLE.height)
    assert survey.source.height_kind == "altitude"


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *[(name, "nT/m") for name in ("VRT_GRAD", "Mag_Grad", "TMI_1VD", "gradient")],
        ("TMI_2VD", "nT/m²"),
        ("Grad__nT_km_", "nT/km"),
        *[(name, "nT") for name in ("Mag_Grad (nT)", "TMI_grad_enhanced", "gradiometer")],
    ],
)
def test_a_gradient_is_not_labelled_as_a_field(name, unit):
    assert read_survey(TABLE.rename(columns={"tmi": name}), crs="local", value=name).units == unit
