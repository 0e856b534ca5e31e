"""Where the shipped tables are, and the command that builds a link's table."""

from pathlib import Path

from nbiot_gym.luts.link import LINK_FIELDS, Link

FOLDER = Path(__file__).parent / "data"


def file_name(link: Link) -> str:
    return f"npusch-1x15khz-awgn-1rx-{link.channel_estimation}-{link.receiver}.npz"


def link_flags(link: Link) -> str:
    """The command-line flags that describe a link, each after a space."""
    changed = [name for name in LINK_FIELDS if getattr(link, name) != getattr(Link(), name)]
    return "".join(f" --{name.replace('_', '-')} {getattr(link, name)}" for name in changed)


def build_advice(link: Link, tbs: int = 256) -> str:
    command = f"nbiot-gym lut build --tbs {tbs}{link_flags(link)} --out {file_name(link)}"
    return f"Build a table and pass it as lut= or --lut. The line for this one: {command}"


def path(link: Link) -> Path:
    return FOLDER / file_name(link)
