"""No flag is ignored: each has an effect, or the user is told that it has none."""

import json
from pathlib import Path

import pytest

V1 = Path(__file__).parents[2] / "stored/v1"
LEARN = "lut learn --devices 1 --set blocks=2"


@pytest.mark.parametrize(
    "flags", ["--scenario basement", "--scenario steps", "--mode ack", "--phy table", "--trace-start first"]
)
def test_the_general_agent_takes_no_scenario(cli, flags):
    assert "Leave --scenario" in cli("train", "--agent", "general", *flags.split(), status=2).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lut show --doppler-hz 5", "--doppler-hz has no effect, since the channel is awgn"),
        ("lut show --estimation-ms 8", "--estimation-ms has no effect"),
        ("lut show --direction downlink --receiver paper", "--receiver has no effect"),
        ("lut show --direction downlink --tones 1", "--tones has no effect"),
        ("lut show --all", "--all has no effect without --snr"),
        (f"lut show {V1}/learned.npz --antennas 2", "whatever --antennas says"),
        ("lut export --tbs 256", "whatever --tbs says"),
        (f"{LEARN} --set doppler_hz=5", "--set doppler_hz has no effect"),
        (
            f"{LEARN} --scenario survey --set snr_db=-5",
            "snr_db has no effect, since snr_trace gives the SNR",
        ),
        (f"{LEARN} --set mode=unack --set max_transmissions=2", "--set max_transmissions has no effect"),
        (f"{LEARN} --set obstacle_probability=0.5", "since obstacle_db is 0"),
        (f"{LEARN} --set shadowing_correlation=0.5", "since shadowing_db is 0"),
        (f"{LEARN} --set reward=ru", "--set reward has no effect"),
        pytest.param(
            "cell train --scenario storm --steps 64 --recipe environments=2 --set energy_penalty=9",
            "--set energy_penalty has no effect",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            f"bench --policy luts --episodes 2 --workers 1 --tuned {V1}/tuned.json",
            "values for luts-margin alone",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "cell tune --link luts --trials 1 --episodes 1 --workers 1 --set reports=5",
            "--set reports has no effect",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "train --steps 64 --recipe environments=2 --set blocks=2 --workers 2",
            "--workers above 1 has no effect",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_flag_without_effect_gives_a_warning(cli, line, message):
    assert message in " ".join(json.loads(cli(*line.split(), "--json").stdout)["warnings"])


def test_flags_with_an_effect_give_no_warning(cli):
    line = (
        "lut show --channel etu --doppler-hz 1 --antennas 2 --channel-estimation dmrs --snr -10 --all --json"
    )
    assert json.loads(cli(*line.split()).stdout)["warnings"] == []
    line = f"{LEARN} --set obstacle_db=3 --set obstacle_probability=0.5 --set max_transmissions=2 --json"
    assert json.loads(cli(*line.split()).stdout)["warnings"] == []


@pytest.mark.parametrize(
    ("file", "flags"), [("table.npz", "--channel awgn"), ("learned.npz", "--bler-target 0.2")]
)
def test_a_flag_that_contradicts_the_file_is_refused_even_at_its_default(cli, file, flags):
    assert str(V1 / file) in cli("lut", "show", V1 / file, *flags.split(), status=2).stderr


@pytest.mark.slow
def test_export_fits_a_users_agent_to_the_mode_that_is_given(cli):
    cli("export", V1 / "run", "--out", "ack.onnx")
    assert (
        "mode='ack' (here 'unack')"
        in cli("export", V1 / "run", "--mode", "unack", "--out", "unack.onnx").stderr
    )
    assert Path("ack.onnx").read_bytes() != Path("unack.onnx").read_bytes()


def test_export_starts_from_a_specialists_own_scenario_and_tells_of_a_flag_without_effect(cli, monkeypatch):
    from nbiot_gym.agents import shipped
    from nbiot_gym.agents.ppo import onnx_export

    written = []
    monkeypatch.setattr(onnx_export, "export_onnx", lambda agent, *_: written.append(agent))
    unack = shipped.FOLDER / "ppo-awgn-unack.npz"
    assert "trained for tbs=256 (here 328). It runs" in cli("export", unack, "--set", "tbs=328").stderr
    assert written[0].encoding.transmission_limit == 1
    assert "--scenario has no effect" in cli("export", unack, "--scenario", "steps").stderr
    assert written[1].encoding.transmission_limit == 1
    assert "cannot be exported" in cli("export", V1 / "cell-run", status=2).stderr
