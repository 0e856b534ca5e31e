import pytest
from typer.testing import CliRunner

from nbiot_gym.experiments.cli import lut
from nbiot_gym.luts import BlerTable, InputError, Link
from nbiot_gym.scenarios import make_scenario

USUAL = {"tbs": "256", "itbs": "1", "nr": "16", "snr": "-10", "bler": "0.2"}
pytestmark = pytest.mark.filterwarnings("ignore:.*a single point")


@pytest.fixture
def table_file(tmp_path):
    def write(columns, without=""):
        columns = {name: cell for name, cell in USUAL.items() if name != without} | columns
        file = tmp_path / "table.csv"
        file.write_text(f"{','.join(columns)}\n{','.join(columns.values())}\n", encoding="utf-8")
        return file

    return write


@pytest.mark.parametrize(
    ("usual", "heading", "cell"),
    [
        ("tbs", "TBS [B]", "32"),
        ("tbs", "payload_bytes", "32"),
        ("tbs", "tbs", "32 bytes"),
        ("tbs", "tbs", "256 bit"),
        ("nr", "I_Rep", "4"),
        ("snr", "snr_linear", "0.1"),
        ("snr", "SNR (0.1 dB)", "-100"),
        ("bler", "bler_permille", "200"),
        ("bler", "%BLER", "20"),
        ("bler", "bler", "200‰"),
        ("bler", "BLER (ppm)", "200000"),
    ],
)
def test_units_are_converted(table_file, usual, heading, cell):
    ((key, curve),) = BlerTable.load(table_file({heading: cell}, usual)).curves.items()
    assert (key, curve.snr_db.tolist(), curve.measured_bler.tolist()) == ((256, 1, 16), [-10], [0.2])


@pytest.mark.parametrize(
    ("columns", "without", "message"),
    [
        ({"TBS (kbit)": "256"}, "tbs", "unit 'kbit'"),
        ({"NR (log2)": "4"}, "nr", "unit 'log2'"),
        ({"BLER (x1e-3)": "0.2"}, "bler", "unit"),
        ({"SNR (dBm)": "-70"}, "snr", "'dbm', a power"),
        ({"bler_unit": "%"}, "", "speaks of percent"),
        ({"irep": "3"}, "", "irep 3 means 8"),
        ({"irep": "8"}, "nr", "irep must be"),
        ({"channel": "TU"}, "", "no known channel"),
        ({"tones": "5"}, "", "tones must be"),
    ],
)
def test_what_cannot_be_honoured_is_refused(table_file, columns, without, message):
    with pytest.raises(InputError, match=message):
        BlerTable.load(table_file(columns, without))


@pytest.mark.parametrize(
    ("columns", "link"),
    [
        ({"Subcarriers": "6", "Rx antennas": "2"}, Link(tones=6, antennas=2)),
        ({"SCS (Hz)": "3750"}, Link(spacing_khz=3.75)),
        ({"Channel model": "EPA5"}, Link(channel="epa", doppler_hz=5)),
        ({"link": "DL"}, Link(direction="downlink")),
        ({"Operation mode": "In-band", "link": "DL"}, Link(direction="downlink", operation_mode="in-band")),
        ({"operation_mode": "guard band", "link": "DL"}, Link(direction="downlink")),
        ({"operation_mode": "in-band"}, Link()),
    ],
)
def test_link_columns_name_the_link(table_file, columns, link):
    assert BlerTable.load(table_file(columns)).link == link


def test_single_points_are_no_curves(table_file):
    with pytest.warns(UserWarning, match="no set of BLER curves"):
        BlerTable.load(table_file({}))


def test_a_scenario_takes_on_the_link_unless_it_was_given_one(table_file, tmp_path):
    file = table_file({"tones": "12", "antennas": "2"})
    BlerTable.load(file).save(stored := tmp_path / "table.npz")
    (tmp_path / "own.toml").write_text('lut = "table.npz"')
    with pytest.warns(UserWarning, match="tones=12, antennas=2, which the scenario takes on"):
        for scenario in (
            make_scenario(lut=file),
            make_scenario(lut=stored),
            make_scenario(tmp_path / "own.toml"),
        ):
            assert scenario.link == Link(tones=12, antennas=2)
        assert make_scenario(lut=stored, antennas=1).link == Link(tones=12)
    with pytest.raises(InputError, match="tones=12, not 3"):
        make_scenario(lut=file, tones=3)


def test_import_refuses_flags_that_contradict_a_stored_table(table_file, tmp_path):
    BlerTable.load(table_file({"tones": "12"})).save(stored := tmp_path / "table.npz")
    line = ["import", str(stored), "--out", str(out := tmp_path / "out.npz")]
    for flags in (["--tones", "1"], ["--antennas", "2"], ["--tbs", "256"]):
        assert f"Leave {flags[0]} out" in str(CliRunner().invoke(lut.app, line + flags).exception)
    assert not out.exists()
    assert CliRunner().invoke(lut.app, [*line, "--tones", "12"]).exit_code == 0
    assert BlerTable.load(out).link.tones == 12


@pytest.mark.parametrize(("name", "mark"), [("renamed.npz", {"unfinished": True}), ("old.partial.npz", {})])
def test_a_build_that_was_cut_short_is_no_table(table_file, tmp_path, name, mark):
    made_by = {"command": "nbiot-gym lut build", "max_blocks": 10} | mark
    BlerTable(BlerTable.load(table_file({})).curves, made_by=made_by).save(tmp_path / name)
    with pytest.raises(InputError, match=r"cut short.*nbiot-gym lut build"):
        BlerTable.load(tmp_path / name)
