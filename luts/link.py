"""The description of a radio link: everything that a BLER table depends on."""

from dataclasses import dataclass, fields

from nbiot_gym.luts import tbs
from nbiot_gym.luts.checks import check_choice

RECEIVERS = ("scaled", "paper")


@dataclass(frozen=True, kw_only=True)
class Link:
    """One 15 kHz tone of NPUSCH on AWGN.

    Attributes:
        receiver: "paper" (max-log-MAP) or "scaled" (the same with extrinsic scaling).
        channel_estimation: "ideal".
    """

    receiver: str = "scaled"
    channel_estimation: str = "ideal"

    def __post_init__(self) -> None:
        check_choice("receiver", self.receiver, RECEIVERS)
        check_choice("channel_estimation", self.channel_estimation, ("ideal",))

    @property
    def sizes(self) -> tuple[tuple[int, ...], ...]:
        """Transport block sizes, a row per I_TBS."""
        return tbs.NPUSCH_TBS[: tbs.SINGLE_TONE_LEVELS]

    @property
    def repetitions(self) -> tuple[int, ...]:
        return tbs.NPUSCH_REPETITIONS

    @property
    def symbols_per_ru(self) -> int:
        return 96

    def differences(self, other: "Link") -> str:
        """The link fields in which this differs from `other`, for a message."""
        pairs = ((name, getattr(self, name), getattr(other, name)) for name in LINK_FIELDS)
        return ", ".join(f"{name}={own!r}, not {theirs!r}" for name, own, theirs in pairs if own != theirs)

    def mcs(self, itbs: int) -> int:
        """I_MCS, which lists the two BPSK levels first."""
        return {1: 2, 2: 1}.get(itbs, itbs)

    def bits_per_symbol(self, itbs: int) -> int:
        return 1 if itbs in tbs.BPSK_LEVELS else 2


LINK_FIELDS = tuple(field.name for field in fields(Link))
