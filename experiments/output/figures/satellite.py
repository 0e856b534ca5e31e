"""The figure of one episode under a satellite."""

from pathlib import Path
from typing import Any

from nbiot_gym.experiments.output.figures.style import COLOURS, figure, span_axis
from nbiot_gym.utils.arrays import Floats, Records


def plot_pass(path: Path, outcomes: Records, open_snr_db: Floats, title: str) -> None:
    """Save the elevation, the SNR and the RUs of each transmission in an array of `OUTCOME`, against the time."""
    time_s, failed = outcomes["time_ms"] / 1000, ~outcomes["ack"]
    with figure(path, (7.5, 5.6)) as drawn:
        panels: Any = drawn.subplots(3, sharex=True, height_ratios=(2, 3, 3))
        above, snr, grants = panels
        above.plot(time_s, outcomes["elevation_deg"], color=COLOURS[0])
        above.set(ylabel="Elevation (degrees)", title=title)
        snr.plot(
            time_s, outcomes["snr_db"], color=COLOURS[0], drawstyle="steps-pre", label="Met by a transmission"
        )
        snr.plot(time_s, open_snr_db, color=COLOURS[5], linestyle="--", label="In open terrain")
        snr.set(ylabel="SNR (dB)")
        ru = outcomes["ru"]
        grants.plot(
            time_s[failed], ru[failed], "x", color=COLOURS[1], markersize=5, markeredgewidth=0.7, label="NACK"
        )
        grants.plot(time_s[~failed], ru[~failed], ".", color=COLOURS[2], markersize=2.5, label="ACK")
        grants.set(xlabel="Time (s)", ylabel="RUs of a transmission")
        span_axis(grants.yaxis, ru)
        drawn.legend(loc="outside lower center", ncols=4)
