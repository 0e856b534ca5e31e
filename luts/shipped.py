"""Where the shipped tables are, and the command that builds a link's table."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from nbiot_gym.luts.control_link import ControlLink, control_link
from nbiot_gym.luts.link import Link

FOLDER = Path(__file__).parent / "data"


def fading_control_link(control: str, **fields: Any) -> ControlLink:
    """A control channel in the conditions of its shipped tables, but for these fields."""
    # Each is what the requirements use at the most repetitions. To the ACK's one tone, all profiles are alike.
    usual = {"channel": "epa", "frequency_offset_hz": 200} if control == "nprach" else {"channel": "etu"}
    return control_link(control, **usual | fields)


def file_name(link: Link) -> str:
    """The name of a link's table. Links with the same canonical form share it."""
    link = link.canonical
    channel = link.channel + (f"{link.doppler_hz:g}hz" if link.fades else "") + f"-{link.antennas}rx"
    estimation = link.channel_estimation + (f"{link.estimation_ms:g}ms" if link.estimation_ms else "")
    control = link.control if isinstance(link, ControlLink) else None
    if link.downlink:
        return f"{control or 'npdsch'}{'-in-band' * link.in_band}-{channel}-{estimation}.npz"
    if not isinstance(link, ControlLink):
        name = f"npusch-{link.tones}x{link.spacing_khz:g}khz-{channel}-{estimation}-{link.receiver}"
        offset = f"-offset{link.frequency_offset_hz:g}hz" * bool(link.frequency_offset_hz)
        return name + offset + f"-segment{link.segment_ms}ms" * bool(link.segment_ms) + ".npz"
    if control == "nprach":
        return f"nprach-format{link.preamble_format}-{channel}-offset{link.frequency_offset_hz:g}hz.npz"
    return f"ack-{link.spacing_khz:g}khz-{channel}-{estimation}.npz"


def link_flags(link: Link) -> str:
    """The command-line flags that describe a link, each after a space."""
    default = fading_control_link(link.control) if isinstance(link, ControlLink) else Link()
    names = [name for name in dataclasses.asdict(default) if getattr(link, name) != getattr(default, name)]
    names = ["control", *names] if isinstance(link, ControlLink) else names
    return "".join(f" --{name.replace('_', '-')} {getattr(link, name)}" for name in names)


def build_advice(link: Link, tbs: int = 256) -> str:
    """Sentences for an error message, with the command that builds this link's table for `tbs` bits."""
    flags = f"{link_flags(link)} --out {file_name(link)}"
    if isinstance(link, ControlLink):
        return f"Build one, and read it with ControlTable.load: nbiot-gym lut build{flags}"
    command = f"nbiot-gym lut build --tbs {tbs}{flags}"
    return f"Build a table and pass it as lut= or --lut. The line for this one: {command}"


def source(link: Link) -> tuple[Path, float]:
    """The file that would hold this link's table, and the dB that the link gains over that file's."""
    if link.is_plain_awgn:
        return FOLDER / file_name(dataclasses.replace(link.link, antennas=1)), 10 * math.log10(link.antennas)
    return FOLDER / file_name(link), 0.0
