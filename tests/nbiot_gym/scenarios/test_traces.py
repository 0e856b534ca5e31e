import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat

from nbiot_gym.experiments.cli import options
from nbiot_gym.luts import InputError
from nbiot_gym.scenarios import make_scenario
from nbiot_gym.scenarios.traces import read_trace

pytestmark = pytest.mark.filterwarnings("error")
SNRS_DB = [-10, 0, 20]


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{name}|-100|0|200"
            for name in ("SNR (0.1 dB)", "snr_tenths", "sinr_x10", "SNR [cB]", "SNR (dB*10)")
        ),
        *(f"{name}|0.1|1|100" for name in ("snr_lin", "SINR (linear)", "Linear SNR", "snrLinear")),
        "time,snr|s,0.1 dB|1,-100|2,0|3,200",
        "time,snr|,0.1 dB|1,-100|2,0|3,200",
        "snr,unit|0.1,linear|1,linear|100,linear",
        "snr_linear,snr_db|0.1,-10|1,0|100,20",
        "NB-SINR,rsrp|-10,-120|0,-110|20,-90",
        "ue,snr|\x1b[32ma\x1b[0m,-10|a,0|a,\x1b[1m20\x1b[0m",
        "id,snr|#1,-10|#2,0|#3,20",
        "place,snr|Mill,-10|Total Garage,0|Mean Street,20",
        "kind,snr|avg,-10|avg,0|avg,20",
        'snr,remark|-10,"two|lines"|0,|20,',
        "time,snr|23:59:58,-10|23:59:59,0|00:00:01,20",
        "date,time,snr|31.01.2025,11:00 PM,-10|01.02.2025,1:00 AM,0|01.02.2025,1:00 PM,20",
        "time,snr|2025-10-26T02:50+02:00,-10|2025-10-26T02:10+01:00,0|2025-10-26T02:20+01:00,20",
    ],
)
def test_what_a_file_says_is_honoured(log, text):
    assert read_trace(log(text)) == pytest.approx(SNRS_DB)


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        ("rsrp,snr|-1021,31|-1034,12", {}, "tenths of a dB, like 'rsrp'"),
        ("snr|12|172", {}, "row 3.*tenths of a dB"),
        ("snr|12|172", {"gaps": "skip"}, "row 3.*tenths of a dB"),
        ("snr|-66|-59|-31", {}, "tenths of a dB"),
        ("# SNR in tenths of a dB|time,snr|1,12|2,14", {}, "trace_unit"),
        ("level_dbm|-70|-71", {"column": "level_dbm", "unit": "db"}, "power"),
        ("snr,unit|-70,dBm|-71,dBm", {}, "power"),
        ("snr,unit|3,dB|2,linear", {}, "row 3: 'unit' changes"),
        ("SNR (0.01 dB)|12|13", {}, "is '0.01 db'"),
        ("SNR (Np)|1|2", {}, "trace_unit"),
        ("snr_lin|1|2", {"unit": "db"}, "Leave trace_unit or unit out"),
        ("IMEI,snr|35,1|36,2|35,3", {}, "--trace-device 35"),
        ("direction,snr|UL,1|DL,2|UL,3", {}, "--trace-device UL"),
        ("ue,snr|a,1|b,2", {"device": "c"}, "It has: 'a', 'b'"),
        ("snr|1|2", {"device": "c"}, "no device column"),
        ("time,snr|1,1|2,2|1,3|2,4", {}, "go back and repeat"),
        ("date,snr|01/02/2025,1|02/01/2025,2", {}, "day or month"),
        ("time,snr|dawn,1|dusk,2", {}, "--trace-order file"),
        ("time,snr|1,1|2,n/a", {}, "row 3.*--trace-gaps skip"),
        ("snr|-|-|3,", {"gaps": "guess"}, "trace_gaps"),
        ("snr,remark|1,|3,|2,average:", {}, "row 4.*summary"),
        ('snr,remark|1,"open|2,x|3,shut"', {}, "row 2: a quote"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_fix(log, text, choices, message):
    with pytest.raises(InputError, match=message):
        read_trace(log(text), **choices)


@pytest.mark.parametrize(
    "times",
    [
        ("30", "20", "10"),
        ("1 Mar 2025 08:00", "28 Feb 2025 09:00", "3 Jan 2025 10:00"),
        ("1/2/2025 0:10", "12/31/2024 23:00", "12/30/2024 23:30"),
        ("00:00:05", "23:59:55", "23:59:45"),
    ],
)
def test_rows_are_sorted_by_time_with_a_warning_at_every_read(log, times):
    file = log("Timestamp,snr|{},20|{},0|{},-10".format(*times))
    for _ in range(2):
        with pytest.warns(UserWarning, match="sorted by time"):
            assert read_trace(file).tolist() == SNRS_DB
    assert read_trace(file, order="file").tolist() == SNRS_DB[::-1]


@pytest.mark.parametrize(("gaps", "expected"), [("skip", [-10, 20]), ("fill", [-10, -10, -10, 20])])
@pytest.mark.parametrize("text", ["time,snr|4,20|1,?|3,-32768|2,-10", "snr|nan|-10||20"])
def test_gaps_are_skipped_or_filled_on_request(log, text, gaps, expected):
    with pytest.warns(UserWarning) as notes:
        assert read_trace(log(text), gaps=gaps).tolist() == expected
    assert "2 of 4 rows" in str(notes[-1].message)


def test_a_scenario_reads_one_device_and_says_so(log):
    file = log("node,rsrp,snr|1,-1100,-62|2,-900,150|1,-1110,-48|2,-910,170")
    scenario = options.scenario_from(
        "awgn", ["trace_device=2"], snr_trace=file, trace_unit="0.1 dB", trace_offset_db=-30
    )
    assert scenario.trace_db.tolist() == [-15, -13]
    assert "2 rows of column 'snr', in tenths of a dB: 15.0 to 17.0 dB" in scenario.trace_summary
    assert make_scenario(scenario, trace_device="all").trace_db == pytest.approx([-36.2, -15, -34.8, -13])


def test_arrays_read_like_spreadsheets(tmp_path):
    np.save(tmp_path / "bare.npy", np.float32(SNRS_DB)[:, None])
    np.save(tmp_path / "record.npy", np.rec.fromarrays([[1, 2, 3], [0.1, 1, 100]], names="time,snr_linear"))
    savemat(tmp_path / "bare.mat", {"x": SNRS_DB})
    savemat(
        tmp_path / "struct.mat",
        {"log": {"time": [1, 2, 3], "SNR": [-100, 0, 200], "unit": "0.1 dB"}, "fs": 2},
    )
    times = np.arange(3).astype("datetime64[ns]") + np.arange(3) * np.timedelta64(1, "s")
    parquet.write_table(pa.table({"time": times, "ue": ["a"] * 3, "snr": SNRS_DB}), tmp_path / "log.parquet")
    for file in list(tmp_path.iterdir()):
        assert read_trace(file) == pytest.approx(SNRS_DB)
        cut = file.with_stem("cut-" + file.stem)
        cut.write_bytes(file.read_bytes()[:-9])
        with pytest.raises(InputError, match="truncated"):
            read_trace(cut)


def test_arrays_that_cannot_be_read_say_why(tmp_path):
    np.save(tmp_path / "pickled.npy", np.array([1, None]))
    np.save(tmp_path / "matrix.npy", np.c_[[1, 2, 3], SNRS_DB])
    np.save(tmp_path / "gap.npy", [1, np.nan])
    savemat(tmp_path / "power.mat", {"rsrp": [-70, -71]})
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512, b"\0"))
    (tmp_path / "log.parquet").write_bytes(b"PAR1\x15")
    for name, message in {
        "pickled.npy": "allow_pickle",
        "matrix.npy": "'column:1', 'column:2'",
        "gap.npy": "row 2: there is a gap",
        "power.mat": "It holds 'rsrp'",
        "new.mat": "-v7",
        "log.parquet": "truncated",
    }.items():
        with pytest.raises(InputError, match=message):
            read_trace(tmp_path / name)
    assert read_trace(tmp_path / "matrix.npy", "column:2").tolist() == SNRS_DB
