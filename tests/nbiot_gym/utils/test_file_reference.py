import json
import pickle
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import advised, make, python

from nbiot_gym import Scenario
from nbiot_gym.agents import make_policy
from nbiot_gym.cell import make_cell_scenario
from nbiot_gym.luts import BlerTable, InputError
from nbiot_gym.scenarios import make_scenario
from nbiot_gym.scenarios.traces import read_trace

LOG = "ue;code;tick;path\n7;8;0;141,5\n8;99;5;120\n7;12;250;158\n"
TABLE = "rx,tbs,itbs,nr,level,bler\na,256,0,128,-260,0.5\na,256,0,128,-250,0.01\nb,256,0,128,-250,0.9\n"
READERS = {
    "snr_trace": lambda scenario: scenario.trace_db.tolist(),
    "lut": lambda scenario: (
        BlerTable.for_link(scenario.link, scenario.lut).curves[256, 0, 128].snr_db.tolist()
    ),
    "arrivals_s": lambda scenario: [*scenario.arrivals_s],
    "coupling_losses_db": lambda scenario: [*scenario.coupling_losses_db],
}
REFERENCES = {
    "snr_trace": ('{file="log.csv", column="code", scale=0.5, offset=-20, where={ue=7}}', [-16, -14]),
    "lut": ('{file="table.csv", column="level", unit="0.1db", where={rx="a"}}', [-26, -25]),
    "arrivals_s": ('{file="log.csv", column="tick", unit="ms", where={ue=7}}', [0, 0.25]),
    "coupling_losses_db": ('{file="log.csv", column="path", where={ue=7}}', [141.5, 158]),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(LOG)
    Path("table.csv").write_text(TABLE)


def keys_in(text):
    return tomllib.loads(f"keys = {text}")["keys"]


@pytest.mark.parametrize("field", REFERENCES)
def test_a_reference_works_in_python_and_in_toml(field, tmp_path, monkeypatch):
    (text, expected), make_one = (
        REFERENCES[field],
        make_scenario if field in ("snr_trace", "lut") else make_cell_scenario,
    )
    assert READERS[field](make_one(**{field: keys_in(text)})) == expected
    assert READERS[field](make_one(**{field: repr(keys_in(text))})) == expected
    Path("own.toml").write_text(f"{field} = {text}")
    monkeypatch.chdir(tmp_path.parent)  # its paths are relative to the file
    assert READERS[field](make_one(tmp_path / "own.toml")) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "line"),
    [
        (
            "snr_trace",
            "log.csv, ue 7: 2 rows of column 'code', scale 0.5, offset -20, in dB: -16.0 to -14.0 dB",
        ),
        ("lut", "table.csv, rx a: 2 rows of column 'level', in tenths of a dB"),
        (
            "arrivals_s",
            "log.csv, ue 7: 2 rows of column 'tick', in ms: 0 to 0.25 s. Not used: 'code', 'path'.",
        ),
        (
            "coupling_losses_db",
            "log.csv, ue 7: 2 rows of column 'path', in dB: 141.5 to 158 dB. Not used: 'code', 'tick'.",
        ),
    ],
)
def test_a_command_takes_a_reference_and_says_once_what_it_read(cli, field, line):
    command = (
        ["bench", "--policy", "luts"]
        if field in ("snr_trace", "lut")
        else ["cell", "bench", "--policy", "oldest+luts"]
    )
    few = ["--set", "reports=2"] * (field == "coupling_losses_db")
    done = cli(
        *command, *few, "--set", f"{field}={REFERENCES[field][0]}", "--episodes", 2, "--workers", 1, "--json"
    )
    assert done.stderr.count(f"Read {line}") == 1
    assert json.loads(done.stdout)["results"]


@pytest.mark.slow
def test_advice_for_a_device_named_in_two_columns_works_on_the_command_line(cli):
    Path("sim.txt").write_text("IMSI\tRNTI\tsnr\n" + "7\t8\t-18.5\n8\t7\t3\n" * 2)
    command = ["bench", "--policy", "luts", "--episodes", 2, "--workers", 1]
    refusal = cli(*command, "--snr-trace", "sim.txt", "--trace-device", 7, status=2).stderr
    assert "--set in single quotes" in refusal
    advice = re.search(r"snr_trace=\{.*\}", refusal)[0]
    assert (
        "2 rows of column 'snr', in dB: -18.5 to -18.5"
        in cli(*command, *shlex.split(f"--set '{advice}'")).stderr
    )


@pytest.mark.slow
def test_a_command_says_what_it_read_of_a_stored_table(cli):
    BlerTable.load(keys_in(REFERENCES["lut"][0])).save("own.npz")
    done = cli("bench", "--policy", "luts", "--lut", "own.npz", "--episodes", 2, "--workers", 1)
    assert done.stderr.count("Read own.npz: 2 rows in 1 BLER curves, at SNRs of -26.0 to -25.0 dB.") == 1


def test_lut_import_takes_a_reference(cli):
    cli("lut", "import", REFERENCES["lut"][0])
    assert BlerTable.load("table.npz").digest == BlerTable.load(keys_in(REFERENCES["lut"][0])).digest


@pytest.mark.filterwarnings("ignore:.*repeats")
def test_a_scenario_with_references_can_be_hashed_pickled_and_stored_in_a_spec():
    fields = {field: keys_in(REFERENCES[field][0]) for field in ("snr_trace", "lut")}
    scenario = make_scenario(**fields)
    assert {pickle.loads(pickle.dumps(scenario))} == {make_scenario(**fields)}
    env = make(scenario=scenario)
    assert json.loads(env.spec.to_json())["kwargs"]["snr_trace"] == fields["snr_trace"]
    assert make_policy("luts", make(), lut=fields["lut"]).setting.table.curves.keys() == {(256, 0, 128)}


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ({"column": "code"}, "file must be a path"),
        ({"file": "log.csv", "colum": "code"}, "Did you mean 'column'"),
        ({"file": "log.csv", "scale": "2"}, "scale must be a finite number"),
        ({"file": "log.csv", "offset": float("nan")}, "offset must be a finite number"),
        ({"file": "log.csv", "decimal": ";"}, "decimal must be"),
        ({"file": "log.csv", "timezone": "Mars"}, "timezone must be"),
        ({"file": "log.csv", "where": "ue=7"}, "where must be a table"),
        ({"file": "log.csv", "encoding": "klingon"}, "unknown encoding"),
        ({"file": "log.csv", "where": {"ue": {"a": 1}}}, "a value or a list"),
        ({"file": "log.csv", "column": ""}, "column must be one name"),
        ("{file=log.csv}", "no inline table"),
    ],
)
def test_a_wrong_reference_is_refused(reference, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(reference)


def test_the_released_fields_are_other_spellings_of_the_keys():
    whole = {"file": "log.csv", "column": "code", "unit": "0.1db", "where": {"ue": 7}}
    older = make_scenario(snr_trace="log.csv", snr_column="code", trace_unit="0.1db", trace_device=7)
    assert older.trace_db.tolist() == make_scenario(snr_trace=whole).trace_db.tolist() == [0.8, 1.2]
    with pytest.raises(InputError, match="Leave snr_column out"):
        read_trace(whole, column="tick")


def test_an_encoding_can_be_given():
    Path("own.csv").write_bytes("\n".join(["щит,snr", "юг,-3", "пляж,-4"]).encode("cp1251"))
    assert read_trace({"file": "own.csv", "encoding": "cp1251", "where": {"щит": "пляж"}}).tolist() == [-4]


@pytest.mark.parametrize(
    ("text", "expected_db"),
    [
        ("rsrp,snr\n-1021,31\n-1034,12", [3.1, 1.2]),
        ("snr\n12\n172", [1.2, 17.2]),
        ("snr,sinr\n1,2\n3,4", [1, 3]),
        ("quality,sig\n1,2\n3,4", [2, 4]),
        ("ue,link,snr\na,UL,1\na,DL,2\na,UL,3", [1, 3]),
        ("date,snr\n01/02/2025,1\n02/01/2025,2", [2, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*sorted by time")
def test_advice_on_a_trace_works(text, expected_db):
    Path("own.csv").write_text(text)
    assert read_trace(advised(read_trace, "own.csv")).tolist() == expected_db


@pytest.mark.parametrize(
    "text",
    [
        "level_edges_db = [137,147]",
        'name = """a \u201cb\u201d\n# x = True"""\nlevel_edges_db = [\n137, # [1,2]\n147.0,\n]',
        "\"level_edges_db\" = [1_37, 0x93]\n[arrivals_s]\nfile = 'log.csv'\ncolumn = 'code'\nwhere.ue = 7",
    ],
)
def test_valid_toml_is_read_as_it_stands(text):
    Path("own.toml").write_text(text, encoding="utf-8")
    scenario = make_cell_scenario("own.toml")
    assert (scenario.level_edges_db, scenario.name) == ((137, 147), tomllib.loads(text).get("name", "own"))


@pytest.mark.parametrize(
    "own", [{"snr_trace": [-10.0]}, {"snr_process": lambda rng, blocks: np.zeros(blocks)}]
)
@pytest.mark.parametrize("field", ["snr_db", "shadowing_db"])
def test_a_field_that_a_trace_or_a_process_overrules_says_so(own, field, recwarn):
    quiet = make_scenario("paper", **own, snr_bias_db=1).replace(blocks=1)
    make_scenario("awgn", **quiet.keywords())
    assert not recwarn
    with pytest.warns(UserWarning, match=f"{field} has no effect"):
        make_scenario(Scenario(**{field: 5}), **own)
    for build in (make_scenario, Scenario, lambda **fields: quiet.replace(**{field: fields[field]})):
        with pytest.warns(UserWarning, match=f"{field} has no effect, since {next(iter(own))}"):
            build(**own, **{field: 5})


@pytest.mark.slow
def test_the_readers_libraries_load_only_when_a_file_is_read():
    code = """
import sys, gymnasium as gym, nbiot_gym
gym.make("nbiot_gym/NPUSCH-v0", scenario="survey").reset(seed=0)
print([name for name in ("pandas", "pyarrow", "chardet", "openpyxl", "dateutil") if name in sys.modules])
"""
    assert python(code).strip() == "[]"
