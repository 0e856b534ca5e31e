"""A cell's scenario: its devices, their reports, the link budget and the carrier's settings."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from nbiot_gym.cell.settings import checks
from nbiot_gym.cell.settings.carrier import LEVELS
from nbiot_gym.cell.settings.modem import MODEMS, Modem
from nbiot_gym.cell.settings.rewards import DEFAULT_REWARD, described_reward
from nbiot_gym.cell.settings.sib2 import NRS_TO_CARRIER_DB, Sib2, read_sib2
from nbiot_gym.cell.settings.traffic import HOUR_S, TrafficClass, checked_classes
from nbiot_gym.luts import BlerTable, Link
from nbiot_gym.scenarios.rewards import Reward
from nbiot_gym.scenarios.scenario import NumberOrRange, Scenario, changes_from, fingerprint
from nbiot_gym.utils.arrays import Array, Floats
from nbiot_gym.utils.checks import InputError, check_keywords

ByLevel = int | tuple[int, ...]
FloatsByLevel = float | tuple[float, ...]
CountOrRange = int | tuple[int, int]

MSG3_BITS = 88
_MSG5_BITS = 200  # the headers of MAC, RLC, RRC and NAS around a report
_EARLY_BITS = 208  # those around early data
_EARLY_SIZES = (328, 408, 504, 584, 680, 808, 936, 1000)  # of its Msg3

_OF_POWER_CONTROL = ("preamble_target_dbm", "power_step_db", "msg3_offset_db", "p0_dbm", "alpha")
# The fields that have no effect once another is given.
_OVERRULED = {
    "arrivals_s": ("rate_per_s", "reports", "duration_s", "burst_s", "burst_reports", "burst_start_s"),
    "duration_s": ("reports",),
    "devices": ("rate_per_s",),
    "traffic": ("blocks", "tbs", "deadline_s"),
    "rsrp_dbm": ("coupling_losses_db", "coupling_loss_db", "coupling_loss_normal_db"),
    "coupling_losses_db": ("coupling_loss_db", "coupling_loss_normal_db"),
}


@dataclass(frozen=True, kw_only=True)
class CellScenario:
    """One 180 kHz carrier and the devices on it. Each field is also a keyword of `gym.make`.

    A field that is by level takes one number for all, or one for each coverage level, from level 0 on.
    `reports`, `rate_per_s`, `duration_s`, `deadline_s` and those of the burst take a number or a range (low, high),
    from which each episode draws: a count of reports log-uniformly, and the others uniformly.

    Attributes:
        name: The label in results.
        reports: Reports in an episode, each from a device of its own.
        rate_per_s: Reports arrive as a Poisson process at this rate.
        duration_s: If given, they arrive for this long, in place of `reports`. An episode has one at least.
        burst_s: If given, a burst arrives within this time, by Beta(3, 4).
        burst_reports: The burst's, which come on top of the others. None means that all `reports` are in the burst.
        burst_start_s: When the burst begins.
        arrivals_s: A user's own arrival times, in order, in place of all these. `reports` is then their number.
            A list, or a path or a file reference, which is read at once: the field then holds its values.
        devices: The size of a fleet, which then sets `rate_per_s`. Without `traffic`, each reports once an hour.
        traffic: Up to eight classes of reports, each a `TrafficClass` or a table of its keys. `blocks` and `tbs` are
            then those of the largest report, and `deadline_s` is the longest.
        blocks: Blocks in a report.
        tbs: Payload bits of a block.
        max_transmissions: After this many failures a block is lost, and its report with it.
        bler_target: The BLER that the paper's policies aim for. The reward does not use it.
        deadline_s: A report that is not whole this long after its arrival is missed.
        reward: "delivery", the environment's own; minus the reports "missed"; minus the devices' millijoules,
            "energy"; or `f(outcome)` on a record array of `rewards.OUTCOME`. A score's `missed` does not depend on it.
        energy_penalty: Taken off `Cell-v0`'s own reward for each joule that devices spend.
        coupling_loss_db: A number, or (low, high) to draw from uniformly.
        coupling_loss_normal_db: (mean, deviation) of a normal distribution to draw from instead, cut off at the
            ends of `coupling_loss_db`.
        coupling_losses_db: A user's own coupling losses, in place of both. Each report draws one of them; with
            as many `arrivals_s`, they go in order. A list or a file, likewise.
        rsrp_dbm: A survey of RSRP, in place of all three: a list or a file. A loss is nrs-Power less an RSRP.
        sib2: The file of a decoded SIB2-NB, which sets each field that it has a value for. A field that is given
            with it, or later, takes the place of that value.
        level_edges_db: The measured coupling losses from which devices use coverage levels 1 and 2. A cell with
            fewer edges has fewer levels.
        rsrp_error_db: Standard deviation of that measurement, which also sets a device's power.
        coverage_db: A device beyond this loss is never heard, and its report is out of coverage. None means 164 dB,
            or more: with simulated control and an `r_max`, up to where the deepest level's preamble or DCI fails
            10% of the time; otherwise up to the end of `coupling_loss_db`.
        device_dbm: A device's highest power, spread over its tones.
        noise_figure_db: The base station's.
        diversity_gain_db: Added to NPUSCH's SNR for a second receive antenna.
        implementation_loss_db: Taken off it, for all that the ideal AWGN table leaves out.
        lut: NPUSCH's BLER table: a path, a file reference or a `BlerTable`. It takes the place of the shipped one
            for a single tone, or of that for several, whichever it is for.
        snr_bias_db: Standard deviation of the estimate's bias, drawn once a device.
        snr_noise_db: Standard deviation of the estimate's noise, drawn for each grant.
        subcarrier_khz: 15 or 3.75, by level. At 3.75 a device has one subcarrier, whatever the action's width.
        power_control: Devices follow the open loop of TS 36.213 16.2, and take off some power for several tones.
        preamble_target_dbm: The power at which the first preamble of level 0 is meant to arrive.
        power_step_db: Added to that for each further one.
        msg3_offset_db: Added to it for Msg3.
        p0_dbm: The power at which all else is meant to arrive, on each tone of 15 kHz.
        alpha: The share of its loss that a device makes up for data.
        control: "ideal": control messages never fail, and are sized from the true loss. "simulated": preambles,
            DCIs, downlink blocks and ACKs fail by their tables under fading, and the station sizes each message
            from what it has heard. It then also repeats a Msg3, and fills the holes in its downlink.
        operation_mode: "standalone" or "in-band".
        anchor: Whether the carrier has the broadcasts, which take a quarter of its downlink.
        downlink_dbm: The base station's power on the carrier: nrs-Power plus 10.8 dB.
        control_margin_db: With ideal control, taken off the downlink's SNR before its repetitions are looked up.
        device_noise_figure_db: A device's.
        downlink_gap: (least R_max, period in ms, share): levels with at least that R_max leave this share of each
            period to the others.
        r_max: The subframes of a search space, by level. None means what the level's worst device needs, and at
            least 8.
        search_space_factor: G, by level: a search space opens once in this many times its length.
        search_space_offset: By level, the share of that period at which it opens.
        ack_repetitions: By level. None means those of the preamble, or with simulated control what the level's
            worst device needs.
        preamble_format: 0 or 1.
        nprach_period_ms: How often NPRACH comes, by level.
        nprach_start_ms: When it starts within that period, by level. None means the first time that has room.
        nprach_repetitions: Of the preamble, for each level, rising.
        nprach_subcarriers: The preambles that a device chooses from, by level.
        nprach_offset: The first of those subcarriers, by level. None means the highest ones, or without
            `nprach_start_ms` the highest that have room.
        max_attempts: Preambles before a device's access has failed.
        attempts_per_level: Unanswered preambles before it moves up a level, by level. None means never.
        backoff_ms: What each Msg2 announces. After a failed attempt, a device that has decoded one waits a uniform
            time of up to this.
        response_window_periods: How long a device waits for Msg2, in periods of its search space, by level.
        contention_periods: How long it waits for Msg4, in the same.
        retry_s: After a failed access, a device starts again this much later. None means never.
        signalling: "none": nothing but the report follows Msg4. "connection": its blocks carry Msg5's headers too,
            and the statuses, the accept and the release follow. "early-data": Msg3 carries a report of up to 99
            bytes, and a longer one takes a connection.
        inactivity_s: From a report's end to its release. 0 is release assistance.
        modem: "ideal", "typical", or a table with keys of `Modem`.
    """

    name: str = "custom"
    reports: CountOrRange = 400
    rate_per_s: NumberOrRange = 4.0
    duration_s: NumberOrRange | None = None
    burst_s: NumberOrRange | None = None
    burst_reports: CountOrRange | None = None
    burst_start_s: NumberOrRange = 0.0
    arrivals_s: tuple[float, ...] | None = None
    devices: int | None = None
    traffic: tuple[TrafficClass, ...] | None = None
    blocks: int = 3
    tbs: int = 680
    max_transmissions: int = 4
    bler_target: float = 0.05
    deadline_s: NumberOrRange = 10.0
    reward: Reward = dataclasses.field(default=DEFAULT_REWARD, hash=False)
    energy_penalty: float = 0.0
    coupling_loss_db: float | tuple[float, float] = (144.0, 164.0)
    coupling_loss_normal_db: tuple[float, float] | None = None
    coupling_losses_db: tuple[float, ...] | None = None
    rsrp_dbm: tuple[float, ...] | None = None
    sib2: Sib2 | None = None
    level_edges_db: tuple[float, ...] = (150.0, 157.0)
    rsrp_error_db: float = 0.0
    coverage_db: float | None = None
    device_dbm: float = 23.0
    noise_figure_db: float = 3.0
    diversity_gain_db: float = 3.0
    implementation_loss_db: float = 4.0
    lut: BlerTable | None = None
    snr_bias_db: float = 1.5
    snr_noise_db: float = 1.0
    subcarrier_khz: FloatsByLevel = 15
    power_control: bool = False
    preamble_target_dbm: int = -112
    power_step_db: int = 2
    msg3_offset_db: int = 8
    p0_dbm: int = -105
    alpha: float = 1
    control: str = "ideal"
    operation_mode: str = "standalone"
    anchor: bool = True
    downlink_dbm: float = 43.0
    control_margin_db: float = 12.0
    device_noise_figure_db: float = 5.0
    downlink_gap: tuple[int, int, float] | None = None
    r_max: ByLevel | None = None
    search_space_factor: FloatsByLevel = 2
    search_space_offset: FloatsByLevel = 0
    ack_repetitions: ByLevel | None = None
    preamble_format: int = 0
    nprach_period_ms: ByLevel = 640
    nprach_start_ms: ByLevel | None = None
    nprach_repetitions: tuple[int, ...] = (2, 8, 32)
    nprach_subcarriers: ByLevel = 12
    nprach_offset: ByLevel | None = None
    max_attempts: int = 10
    attempts_per_level: ByLevel | None = None
    backoff_ms: int = 512
    response_window_periods: ByLevel = 10
    contention_periods: ByLevel = 32
    retry_s: float | None = None
    signalling: str = "none"
    inactivity_s: float = 0.0
    modem: str | Modem = "ideal"

    def __post_init__(self) -> None:
        if self.sib2 is not None and not isinstance(self.sib2, Sib2):
            raise InputError(
                "A SIB2 sets other fields, and the constructor cannot tell which of those you gave. "
                "Give sib2 to gym.make, make_cell_scenario or replace."
            )
        self._set(level_edges_db=checks.checked("level_edges_db", self.level_edges_db))
        unchecked = ("sib2", "traffic", "rate_per_s" if self.devices else "")
        for field in dataclasses.fields(CellScenario):
            given = getattr(self, field.name)
            if field.name not in unchecked and (given is not None or field.default is not None):
                self._set(**{field.name: checks.checked(field.name, given, self.levels)})
        checks.check_rising_repetitions(self.nprach_repetitions)
        self._check_normal()
        if self.rsrp_dbm and max(self.rsrp_dbm) > self.nrs_dbm:
            raise InputError(
                f"rsrp_dbm has {max(self.rsrp_dbm):g}, more than the {self.nrs_dbm:g} dBm that the cell sends. "
                "Check the survey, and nrs-Power or downlink_dbm."
            )
        self._check_fleet()
        self._check_arrivals()
        if self.block_bits > (most_bits := Link().sizes[-1][-1]):
            raise InputError(
                f"tbs={self.tbs} makes blocks of {self.block_bits} bits with Msg5's headers, and the limit is "
                f"{most_bits}. Use more blocks of fewer bits."
            )

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    def _check_fleet(self) -> None:
        if self.traffic is not None:
            classes = checked_classes(self.traffic)
            largest = max(classes, key=lambda one: one.bytes)
            deadline_s = max(one.deadline_s for one in classes)
            self._set(traffic=classes, blocks=largest.blocks, tbs=largest.tbs, deadline_s=deadline_s)
        timing = "devices" if self.devices else "traffic on the hour" if self.is_on_the_hour else None
        other = "arrivals_s" if self.arrivals_s else "burst_s" if self.is_one_burst else None
        if timing and other:
            raise InputError(f"{timing} and {other} each say when reports arrive. Set one of them to None.")
        if self.is_on_the_hour and not self.devices and "rate_per_s" in self.ranged:
            raise InputError("With traffic on the hour, the fleet has one size. Give rate_per_s as a number.")
        if self.devices:
            self._set(rate_per_s=self.devices * self.rate_per_device_s)

    def _check_normal(self) -> None:
        if (given := self.coupling_loss_normal_db) is None:
            return
        mean_db, deviation_db = given
        low_db, high_db = np.broadcast_to(self.coupling_loss_db, 2)
        if (
            min(high_db, mean_db + 2 * deviation_db) - max(low_db, mean_db - 2 * deviation_db)
            < deviation_db / 10
        ):
            raise InputError(
                f"coupling_loss_db={self.coupling_loss_db} leaves next to nothing of the normal distribution "
                f"{given}. Widen it, or set coupling_loss_normal_db=None."
            )

    def _check_arrivals(self) -> None:
        if self.arrivals_s is None:
            name = "reports" if self.is_one_burst else "burst_reports"
            if self.burst_s and self.most(name) / self.span("burst_s")[0] > checks.MAX_RATE_PER_S:
                raise InputError(
                    f"{self.most(name):,} reports in {self.span('burst_s')[0]:g} s are more than the limit of "
                    f"{checks.MAX_RATE_PER_S:,g} a second. Lower {name}, or raise burst_s."
                )
            return
        if (steps := np.diff(self.arrivals_s) < 0).any():
            raise InputError(f"arrivals_s must not fall, but does after entry {steps.argmax() + 1}. Sort it.")
        self._set(reports=len(self.arrivals_s))

    def span(self, name: str) -> tuple[Any, Any]:
        """The lowest and highest value of a field that may be a range. None counts as 0."""
        value = getattr(self, name) or 0
        return value if isinstance(value, tuple) else (value, value)

    def most(self, name: str) -> float:
        """The highest."""
        return cast(float, self.span(name)[1])

    @property
    def ranged(self) -> list[str]:
        """The fields that are a range."""
        return [name for name in checks.EPISODE_FIELDS if isinstance(getattr(self, name), tuple)]

    def check_has_no_range(self, result: str) -> None:
        """For a result that holds for one value of each field."""
        if self.ranged:
            name = self.ranged[0]
            raise InputError(
                f"{result} is for one value of {name}, and {self.name} has the range {self.span(name)}. "
                f"Give a number, such as {name}={self.most(name):g}."
            )

    @property
    def is_one_burst(self) -> bool:
        """Whether all its reports come in the burst."""
        return self.burst_s is not None and self.burst_reports is None and self.arrivals_s is None

    @property
    def levels(self) -> int:
        """How many coverage levels it has."""
        return len(self.level_edges_db) + 1

    @property
    def is_on_the_hour(self) -> bool:
        """Whether the devices of some class report together."""
        return any(one.is_on_the_hour for one in self.traffic or ())

    @property
    def rate_per_device_s(self) -> float:
        """A device's reports a second, in the mean over the fleet."""
        return sum(one.rate_per_device_s for one in self.traffic) if self.traffic else 1 / HOUR_S

    @property
    def nrs_dbm(self) -> float:
        """The reference signal's power, under which a survey was made."""
        return self.sib2.nrs_dbm if self.sib2 else round(self.downlink_dbm - NRS_TO_CARRIER_DB, 6)

    @cached_property
    def own_losses_db(self) -> Floats:
        """Those of `rsrp_dbm` or `coupling_losses_db`, or none."""
        if self.rsrp_dbm:
            return np.asarray(self.nrs_dbm - np.array(self.rsrp_dbm))
        return np.array(self.coupling_losses_db or (), dtype=np.float64)

    @property
    def loss_range_db(self) -> tuple[float, float]:
        """The least and the most coupling loss that a device can have."""
        losses_db = self.own_losses_db if len(self.own_losses_db) else np.atleast_1d(self.coupling_loss_db)
        return float(losses_db.min()), float(losses_db.max())

    @property
    def is_simulated(self) -> bool:
        """Whether its control messages can fail."""
        return self.control == "simulated"

    @property
    def heard_error_db(self) -> float:
        """Standard deviation of the error in the loss from which the station sizes a message."""
        return math.hypot(self.snr_bias_db, self.snr_noise_db) * self.is_simulated

    @property
    def sends_early(self) -> bool:
        """Whether Msg3 carries the report."""
        return self.signalling == "early-data" and self.blocks * self.tbs + _EARLY_BITS <= _EARLY_SIZES[-1]

    @property
    def releases(self) -> bool:
        """Whether a connection ends with messages on the air."""
        return self.signalling != "none" and not self.sends_early

    @property
    def msg3_bits(self) -> int:
        """With early data, the least size that holds the report."""
        needed_bits = self.blocks * self.tbs + _EARLY_BITS
        return min(size for size in _EARLY_SIZES if size >= needed_bits) if self.sends_early else MSG3_BITS

    @property
    def block_bits(self) -> int:
        """What a block carries: `tbs`, and in whole bytes its share of Msg5's headers."""
        return self._with_headers(self.blocks, self.tbs)

    def _with_headers(self, blocks: int, tbs: int) -> int:
        return tbs + 8 * math.ceil(_MSG5_BITS / 8 / blocks) * self.releases

    @property
    def classes(self) -> Sequence["TrafficClass | CellScenario"]:
        """What has the `blocks`, `tbs` and `deadline_s` of each kind of report: its traffic, or else itself."""
        return self.traffic or (self,)

    @property
    def block_bits_by_class(self) -> list[int]:
        """`block_bits` of each of `classes`."""
        return [self._with_headers(one.blocks, one.tbs) for one in self.classes]

    def check_suits_a_scheduler(self) -> None:
        """For a policy that sees only the observation."""
        if len(set(sizes := self.block_bits_by_class)) > 1:
            listed = ", ".join(
                f"{bits} for {one.name!r}" for one, bits in zip(self.classes, sizes, strict=True)
            )
            raise InputError(
                f"Cell-v0's observation has no block size, and this traffic needs different ones, in bits: {listed}. "
                "Give the classes the same bytes, or use nbiot-gym plan or Access-v0."
            )

    @property
    def modem_values(self) -> Modem:
        """`modem`, with a name looked up."""
        return MODEMS[self.modem] if isinstance(self.modem, str) else self.modem

    def warn_if_too_long_for_early_data(self) -> None:
        """Such a report takes a connection, as it would on the air."""
        if self.signalling == "early-data" and not self.sends_early:
            warnings.warn(
                f"Early data holds {_EARLY_SIZES[-1] - _EARLY_BITS} bits at most, and a report has "
                f"{self.blocks * self.tbs:,}. So each takes a connection instead.",
                stacklevel=1,
            )

    def warn_if_ideal(self) -> None:
        """For a cell that stands for a real one."""
        if not self.is_simulated:
            warnings.warn(
                "This cell's control is ideal: its messages are short and never fade, so its figures are too hopeful "
                'for a real one. Start from town, with base = "town" in a file or scenario="town".',
                stacklevel=1,
            )

    def check_has_decisions(self) -> None:
        """For work that would improve a policy."""
        if self.sends_early:
            raise InputError(
                "With early data, Msg3 carries each report, so a policy has nothing to decide or to learn. "
                'Set signalling="connection", or just score the cell.'
            )

    def by_level(self, name: str) -> Array:
        """A field's value for each of three coverage levels. One that the cell lacks repeats its deepest."""
        return np.pad(np.broadcast_to(getattr(self, name), self.levels), (0, LEVELS - self.levels), "edge")

    def own_table(self, tones: int) -> BlerTable | None:
        """`lut`, if it is for this many tones."""
        return self.lut if self.lut and (self.lut.link.tones == 1) == (tones == 1) else None

    def link_scenario(self, tones: int = 1, **fields: Any) -> Scenario:
        """A report as an episode of `NPUSCH-v0` on this many tones. `fields` are further ones of `Scenario`."""
        shared = ("name", "blocks", "max_transmissions", "bler_target", "snr_bias_db", "snr_noise_db")
        own: dict[str, Any] = {"tones": tones, "tbs": self.block_bits, "lut": self.own_table(tones)}
        return Scenario(**{name: getattr(self, name) for name in shared} | own | fields)

    def replace(self, /, **fields: Any) -> Self:
        """A copy with these fields changed. A field that would have no effect is refused."""
        check_keywords(fields, CELL_FIELDS, "a cell")
        taken = fields
        if fields.get("sib2") is not None:
            sib2 = read_sib2(fields["sib2"])
            taken = sib2.fields | fields | {"sib2": sib2}
        if "level_edges_db" in taken:  # the levels that go take their values with them
            levels = len(checks.checked("level_edges_db", taken["level_edges_db"])) + 1
            kept = {
                name: taken.get(name, getattr(self, name)) for name in checks.CHOICES_BY_LEVEL.keys() - fields
            }
            taken = taken | {name: value[:levels] for name, value in kept.items() if isinstance(value, tuple)}
        changed = dataclasses.replace(self, **taken)
        for name, (reason, fix) in changed._idle.items():
            if fields.get(name) is not None:
                raise InputError(f"{name} does nothing {reason}. Leave it out, or set {fix}.")
        return changed

    @property
    def _idle(self) -> dict[str, tuple[str, str]]:
        """Each field that has no effect, with the reason, and the setting that would give it one."""
        given = [winner for winner in reversed(_OVERRULED) if getattr(self, winner) is not None]
        idle = {
            name: (f"beside {winner}", f"{winner}=None") for winner in given for name in _OVERRULED[winner]
        }
        if self.is_one_burst:
            fix = "burst_s=None, or give burst_reports"
            idle = idle | dict.fromkeys(("rate_per_s", "duration_s"), ("beside burst_s", fix))
            idle.pop("reports", None)
        elif self.burst_s is None:
            unused = [name for name in ("burst_reports", "burst_start_s") if getattr(self, name)]
            idle |= dict.fromkeys(unused, ("without a burst", "burst_s"))
        if self.energy_penalty and isinstance(self.reward, str) and self.reward != DEFAULT_REWARD:
            idle["energy_penalty"] = ("under another reward", f'reward="{DEFAULT_REWARD}"')
        if self.is_simulated:
            idle["control_margin_db"] = ("with simulated control", 'control="ideal"')
        if not self.power_control:
            changed = (
                name for name in _OF_POWER_CONTROL if getattr(self, name) != getattr(CellScenario, name)
            )
            idle |= dict.fromkeys(changed, ("without power control", "power_control=True"))
        if self.inactivity_s and not self.releases:
            idle["inactivity_s"] = ("where no connection is released", 'signalling="connection"')
        if self.downlink_gap and self.r_max and self.by_level("r_max").max() < self.downlink_gap[0]:
            idle["downlink_gap"] = (f"where no r_max reaches {self.downlink_gap[0]}", "a lower first number")
        return idle

    def _plain_fields(self) -> dict[str, Any]:
        modem = self.modem if isinstance(self.modem, str) else dataclasses.asdict(self.modem)
        traffic = self.traffic and [dataclasses.asdict(one) for one in self.traffic]
        return {name: getattr(self, name) for name in CELL_FIELDS} | {"modem": modem, "traffic": traffic}

    def keywords(self) -> dict[str, Any]:
        """The keywords of `gym.make` that turn "meters" into a cell like this one."""
        fields, idle = self._plain_fields() | {"sib2": None}, self._idle  # the others hold all that it sets
        if self.rsrp_dbm:
            fields["rsrp_dbm"] = tuple(
                (self.downlink_dbm - NRS_TO_CARRIER_DB - self.own_losses_db).round(6).tolist()
            )
        return {name: value for name, value in fields.items() if name not in idle}

    def describe(self) -> dict[str, Any]:
        """The fields as JSON values, with a digest in place of a user's own list or table."""
        described = self._plain_fields()
        for name in checks.LISTS:
            if values := described[name]:
                described[name] = fingerprint(f"{len(values)} values", np.array(values))
        if self.sib2:
            described["sib2"] = self.sib2.file
        described["reward"] = described_reward(self.reward)
        if self.lut:
            described["lut"] = self.lut.fingerprint
        return {name: list(value) if isinstance(value, tuple) else value for name, value in described.items()}

    @property
    def changes(self) -> str:
        """How this differs from the benchmark scenario of its name, so that no result passes for that one's."""
        return changes_from(CELL_SCENARIOS | ACCESS_SCENARIOS, self)


@dataclass(frozen=True, kw_only=True)
class AccessScenario(CellScenario):
    """A cell for `Access-v0`, in which the policy steers random access. It has the fields of `CellScenario`.

    Its own NPRACH is layout 0, and its `backoff_ms` is that of the policy `static`.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.energy_penalty:
            raise InputError(
                "Access-v0's rewards add up to the share delivered, and take no energy_penalty. Set it to 0, and "
                "give reward=lambda outcome: outcome['reward'] - 1e-7 * outcome['energy_mj'], or the like."
            )

    def check_suits_a_scheduler(self) -> None:
        """Its results would pass for those of a policy that steers random access."""
        raise InputError(
            f"{self.name} is a scenario of Access-v0, where a policy steers random access: give it to "
            f'gym.make("nbiot_gym/Access-v0"), cell bench, cell tune or cell train. For this, take one of '
            f"{', '.join(CELL_SCENARIOS)}, or a file with one of those as its base."
        )

    def check_has_decisions(self) -> None:
        """Random access always has some."""


CELL_FIELDS = tuple(field.name for field in dataclasses.fields(CellScenario))

_METERS = CellScenario(name="meters")
_CITY = CellScenario(
    name="city",
    coupling_loss_db=(0, 164),
    coupling_loss_normal_db=(124.6, 12),
    level_edges_db=(136, 146),
    downlink_dbm=35,
    blocks=1,
    tbs=256,
    rate_per_s=6,
)
_AS_ON_THE_AIR: dict[str, Any] = {
    "control": "simulated",
    "rsrp_error_db": 3,
    "power_control": True,
    "signalling": "connection",
    "modem": "typical",
    "attempts_per_level": (4, 4, 4),
}

# These numbers define the benchmark. Add an entry to give a cell of your own a name.
CELL_SCENARIOS = {
    "meters": _METERS,
    "city": _CITY,
    "storm": _METERS.replace(name="storm", reports=80, burst_s=10),
    "town": _CITY.replace(  # in a commercial cell of 2019, whose SIB2 is public
        name="town",
        tbs=384,
        rate_per_s=2,
        operation_mode="in-band",
        downlink_dbm=39.8,
        level_edges_db=(137, 147),
        nprach_start_ms=(8, 64, 128),
        r_max=(8, 16, 128),
        search_space_offset=(0.125, 0, 0),
        response_window_periods=(10, 5, 5),
        ack_repetitions=(2, 8, 64),
        max_attempts=6,
        **_AS_ON_THE_AIR,
    ),
    "deep": _METERS.replace(
        name="deep",
        rate_per_s=0.3,
        deadline_s=60,
        subcarrier_khz=(15, 15, 3.75),
        nprach_repetitions=(4, 16, 64),
        r_max=(8, 16, 128),
        downlink_gap=(128, 128, 0.25),
        **_AS_ON_THE_AIR,
    ),
}


def for_access(cell: CellScenario) -> AccessScenario:
    """The same cell, with its random access left to a policy."""
    return AccessScenario(**{name: getattr(cell, name) for name in CELL_FIELDS})


ACCESS_SCENARIOS = {
    "blackout": for_access(CELL_SCENARIOS["town"]).replace(
        name="blackout",
        retry_s=10,
        deadline_s=300,
        rate_per_s=1,
        duration_s=300,
        burst_reports=(500, 7500),
        burst_s=(10, 60),
        burst_start_s=(10, 60),
    )
}
