"""Scenarios: frozen, validated sets of fields. Each field is also a keyword of `gym.make`."""

import dataclasses
import hashlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nbiot_gym.luts import BlerTable, Link
from nbiot_gym.luts.grants import check_payload
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.satellite import budget
from nbiot_gym.scenarios import clock_fields, own_snr
from nbiot_gym.scenarios.rewards import REWARDS, Reward, rewards_of, sample_outcomes
from nbiot_gym.scenarios.survey import SURVEY_OFFSET_DB, brno_snr_db
from nbiot_gym.utils.arrays import Array, Floats
from nbiot_gym.utils.checks import (
    SNR_LIMIT_DB,
    InputError,
    check_choice,
    check_flag,
    check_integer,
    check_keywords,
    check_number,
)
from nbiot_gym.utils.file_reference import FileLike, FileReference, announce, kept

MODES = ("ack", "unack")
PHYS = ("table", "bit")
MAX_BLOCKS = 1_000_000
STEPS_PER_BLOCK = 1000  # an episode is truncated at this many steps for each of its blocks

_FILE_OPTIONS = ("snr_column", "trace_device", "trace_gaps", "trace_order")
TRACE_OPTIONS = (
    *_FILE_OPTIONS,
    "trace_start",
    "trace_part",
    "trace_split",
    "trace_offset_db",
    "trace_unit",
    "trace_clock",
)

_RANGES = {
    "loss_penalty": (0, 1e6),
    "grant_penalty": (0, 1e6),
    "trace_split": (0, 1),
    "trace_offset_db": (-2 * SNR_LIMIT_DB, 2 * SNR_LIMIT_DB),
}

# The fields that take a range and that `reset` can fix, with their limits. Their order is part of every episode.
EPISODE_FIELDS = {
    "snr_db": (-SNR_LIMIT_DB, SNR_LIMIT_DB),
    "shadowing_db": (0.0, 20.0),
    "shadowing_correlation": (0.0, 1.0),
    "obstacle_db": (0.0, 40.0),
    "obstacle_probability": (0.0, 1.0),
    "snr_bias_db": (0.0, 20.0),
    "snr_noise_db": (0.0, 20.0),
}
IMPAIRMENTS = tuple(EPISODE_FIELDS)[1:]
ESTIMATE_FIELDS = ("snr_bias_db", "snr_noise_db")  # these apply to a user's own SNRs too

NumberOrRange = float | tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Scenario(Link):
    """A link, the traffic on it, its SNR over time, and what the base station sees of it.

    `snr_db` and the fields of the shadowing, the obstacle, the bias and the noise each take a number, or
    (low, high) to draw from uniformly each episode.

    Attributes:
        name: The label in results.
        mode: "ack" retransmits a failed block; "unack" sends each block once.
        tbs: Payload bits of a block.
        blocks: Blocks in an episode.
        bler_target: The BLER that the paper's policies aim for, or a QoS class. The reward does not use it.
        max_transmissions: After this many failures a block is lost. None means no limit.
        loss_penalty: The cost of a lost block.
        grant_penalty: The cost of the control message behind each transmission.
        phy: "table" looks outcomes up; "bit" runs the encoder and the decoder.
        lut: The table link's truth: a path, a file reference or a `BlerTable`. None means the shipped table.
        snr_db: An episode's mean SNR.
        shadowing_db: Standard deviation of Gaussian shadowing.
        shadowing_correlation: Its correlation from one block to the next.
        obstacle_db: The loss behind an obstacle. An episode starts without it.
        obstacle_probability: The chance, at each block, that the obstacle comes or goes.
        snr_trace: Measured SNRs, one a block, in place of `snr_db`, shadowing and the obstacle: a path, a
            file reference, or a sequence of numbers, which is copied into a tuple.
        snr_column: The name of its SNR column, if it is not one of the usual ones.
        trace_start: Episodes start at the "first" row, or at a "random" one.
        trace_part: "all" of the trace; or "train", its first part; or "test", the rest.
        trace_split: The share of the rows in the training part.
        feedback_delay: The estimate is of the SNR this many blocks ago, or of the first block's.
        snr_bias_db: Standard deviation of the estimate's bias, drawn once an episode.
        snr_noise_db: Standard deviation of the estimate's noise, drawn each step.
        snr_estimate: What the bias and the noise are added to: "direct" is the true SNR; "dmrs" is an
            estimate from the last transmission's pilots, or at reset from a probe.
        exact_bler: Observe the table's BLER of the last new block's grant, in place of the share of failures.
        trace_offset_db: Added to the trace.
        trace_unit: Of the trace's values: "db", "0.1db" or "linear". None means the file's, or else dB.
        snr_process: `f(rng, blocks)` gives an episode's true SNRs in dB, one a block, in place of `snr_db`,
            shadowing and the obstacle. `rng` is a NumPy generator that depends on the episode's seed alone.
        reward: "shannon"; minus the RUs, "ru"; minus the device's millijoules, "energy"; minus the
            milliseconds, "time"; or `f(outcome)` on a record array of `rewards.OUTCOME`. A score's cost does not
            depend on it.
        trace_device: In a log of several devices, the one to play, or "all".
        trace_gaps: Rows without an SNR: "refuse" the file, "skip" them, or "fill" them with the value before.
        trace_order: Rows are played in the order of their "time" column, if there is one, or of the "file".
        trace_clock: Play the trace by its timestamps, and not a row a block.
        orbit: "leo-600", "leo-1200" or "geo": the SNR follows that satellite's link budget, in place of `snr_db`,
            shadowing and the obstacle. In a low orbit, an episode begins as the satellite rises.
        satellite_set: Which of TR 36.763's satellites, from 1 to 4.
        terrain: "open"; or "rural" or "urban", with the line of sight, shadowing and clutter of TR 38.811.
        terrain_hold_s: The mean time until those are drawn anew.
        elevation_deg: A pass's peak, or the elevation of "geo": a number or a range. None is the beam's centre.
        harq_feedback: False grants the next transmission without waiting for the last one to arrive.
        blind_retransmissions: Without feedback, every block is sent again this often, decoded or not.
    """

    name: str = "custom"
    mode: str = "ack"
    tbs: int = 256
    blocks: int = 100
    bler_target: float = 0.05
    max_transmissions: int | None = 4
    loss_penalty: float = 8.0
    grant_penalty: float = 0.2
    phy: str = "table"
    lut: BlerTable | FileLike | None = None
    snr_db: NumberOrRange = (-24.0, -8.0)
    shadowing_db: NumberOrRange = 0.0
    shadowing_correlation: NumberOrRange = 0.99
    obstacle_db: NumberOrRange = 0.0
    obstacle_probability: NumberOrRange = 0.02
    snr_trace: FileLike | Sequence[float] | Floats | None = None
    snr_column: str | None = None
    trace_start: str = "first"
    trace_part: str = "all"
    trace_split: float = 0.8
    feedback_delay: int = 0
    snr_bias_db: NumberOrRange = 0.0
    snr_noise_db: NumberOrRange = 0.0
    snr_estimate: str = "direct"
    exact_bler: bool = False
    trace_offset_db: float = 0.0
    trace_unit: str | None = None
    # Out of the hash, since an object that can be called need not have one.
    snr_process: own_snr.SnrProcess | None = dataclasses.field(default=None, hash=False)
    reward: Reward = dataclasses.field(default="shannon", hash=False)
    trace_device: str | None = None
    trace_gaps: str = "refuse"
    trace_order: str = "time"
    trace_clock: bool = False
    orbit: str | None = None
    satellite_set: int = 2
    terrain: str = "open"
    terrain_hold_s: float = 10.0
    elevation_deg: NumberOrRange | None = None
    harq_feedback: bool = True
    blind_retransmissions: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        checked: dict[str, Any] = {
            "name": str(self.name),
            "lut": kept("lut", self.lut),
            "snr_trace": kept("snr_trace", self.snr_trace),
            "mode": check_choice("mode", self.mode, MODES),
            "tbs": check_payload(self, self.tbs),
            "blocks": check_integer("blocks", self.blocks, 1, MAX_BLOCKS),
            "bler_target": check_bler_target(self.bler_target),
            "phy": check_choice("phy", self.phy, PHYS),
            "snr_estimate": check_choice("snr_estimate", self.snr_estimate, ("direct", "dmrs")),
            "feedback_delay": check_integer("feedback_delay", self.feedback_delay, 0, MAX_BLOCKS),
            "trace_start": check_choice("trace_start", self.trace_start, ("first", "random")),
            "trace_part": check_choice("trace_part", self.trace_part, ("all", "train", "test")),
            "trace_unit": own_snr.check_unit(self.trace_unit),
            "trace_device": None if self.trace_device is None else str(self.trace_device),
            "trace_gaps": check_choice("trace_gaps", self.trace_gaps, own_snr.GAPS),
            "trace_order": check_choice("trace_order", self.trace_order, own_snr.ORDERS),
            "exact_bler": check_flag("exact_bler", self.exact_bler),
        }
        checked |= {name: check_number(name, getattr(self, name), *span) for name, span in _RANGES.items()}
        checked |= {
            name: _check_number_or_range(name, getattr(self, name), limits)
            for name, limits in EPISODE_FIELDS.items()
        }
        checked |= clock_fields.checked(self)
        if self.elevation_deg is not None:  # `check_together` names the range of the satellite
            checked["elevation_deg"] = _check_number_or_range(
                "elevation_deg", self.elevation_deg, (-360, 360)
            )
        if not callable(self.reward):
            checked["reward"] = check_choice("reward (unless a function)", self.reward, REWARDS)
        if self.max_transmissions is not None:
            checked["max_transmissions"] = check_integer(
                "max_transmissions (or None, for no limit)", self.max_transmissions, 1, STEPS_PER_BLOCK
            )
        if self.feedback_delay and self.snr_estimate == "dmrs":
            raise InputError(
                "An estimate from DMRS is always one transmission late. Leave feedback_delay out."
            )
        if not isinstance(checked["lut"], BlerTable | str | os.PathLike | None):
            raise InputError(f"lut must be a path, a file reference, a BlerTable or None; got {self.lut!r}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_own_snr()
        clock_fields.check_together(self)
        if self.has_own_snr or self.orbit:
            # A value that no named scenario has is a user's, and not just inherited.
            named = (Scenario, _BASEMENT, *SCENARIOS.values())
            self._object_to_overruled(
                name
                for name in EPISODE_FIELDS
                if getattr(self, name) not in [getattr(one, name) for one in named]
            )

    def _object_to_overruled(self, given: Iterable[str]) -> None:
        for name in given:
            if name not in EPISODE_FIELDS or name in ESTIMATE_FIELDS:
                continue
            if self.orbit and (name == "snr_db" or getattr(self, name) != 0):
                raise clock_fields.overruled_by_orbit(name)
            if self.has_own_snr:
                source = "snr_trace" if self.snr_process is None else "snr_process"
                shift = " To shift the trace, set trace_offset_db." * (
                    name == "snr_db" and self.snr_process is None
                )
                warnings.warn(
                    f"{name} has no effect, since {source} gives the SNR. Leave it out.{shift}", stacklevel=1
                )

    def _check_own_snr(self) -> None:
        if self.snr_process is not None and not callable(self.snr_process):
            raise InputError(
                "snr_process must be a Python function f(rng, blocks), or None; "
                f"got {type(self.snr_process).__name__}. For fixed SNRs, use snr_trace."
            )
        if self.snr_process is not None and self.snr_trace is not None:
            raise InputError("snr_trace and snr_process each give the SNR. Set one of them to None.")
        for name in TRACE_OPTIONS:
            if self.snr_trace is None and getattr(self, name) != getattr(Scenario, name):
                raise InputError(f"{name} applies to a trace. Give snr_trace too, or leave {name} out.")
        if not isinstance(self.snr_trace, str | os.PathLike | None):
            for name in _FILE_OPTIONS:
                if getattr(self, name) != getattr(Scenario, name):
                    raise InputError(f"{name} applies to a file, and snr_trace is none. Leave {name} out.")
            values = own_snr.check_series("snr_trace (unless a path)", self.snr_trace)
            own_snr.in_decibels("snr_trace", values, self.trace_unit)
            object.__setattr__(self, "snr_trace", tuple(values.tolist()))

    @property
    def has_own_snr(self) -> bool:
        """Whether a trace or a process takes the place of `snr_db`, shadowing and the obstacle."""
        return self.snr_trace is not None or self.snr_process is not None

    @property
    def follows_clock(self) -> bool:
        """Whether the SNR depends on the time, and not on the block's number."""
        return self.orbit is not None or self.trace_clock

    @property
    def edge_deg(self) -> float:
        """The lowest elevation that the satellite serves; 0 without one."""
        return budget.beam_of(self.orbit, self.satellite_set).edge_deg if self.orbit else 0.0

    @property
    def elevation_range_deg(self) -> tuple[float, float]:
        """The lowest and highest value of `elevation_deg`, with its default worked out; 0 without an orbit."""
        if self.elevation_deg is not None:
            return self.span("elevation_deg")
        centre_deg = budget.beam_of(self.orbit, self.satellite_set).centre_deg if self.orbit else 0.0
        return centre_deg, centre_deg

    @cached_property
    def k_offset_ms(self) -> int:
        """What a satellite adds to the time from a grant to its transmission's arrival; 0 on the ground."""
        return budget.k_offset_ms(self.orbit, self.satellite_set) if self.orbit else 0

    @property
    def feedback_wait_ms(self) -> int:
        """About what a satellite adds to each step: `k_offset_ms`, or nothing without feedback."""
        return self.k_offset_ms * self.harq_feedback

    @property
    def _trace_name(self) -> str:
        return Path(self.snr_trace).name if isinstance(self.snr_trace, str | os.PathLike) else "an array"

    @property
    def _how_to_read(self) -> tuple[str | None, str | None, str | None, str, str, bool]:
        rows = self.trace_device, self.trace_gaps, self.trace_order
        return self.snr_column, self.trace_unit, *rows, self.trace_clock

    @property
    def trace_summary(self) -> str:
        """One line on what was read from the trace's file: rows, column, unit and range. Empty without a file."""
        if not isinstance(self.snr_trace, str | os.PathLike):
            return ""
        from nbiot_gym.scenarios.traces import load_trace

        return load_trace(self.snr_trace, *self._how_to_read).summary

    @cached_property
    def _whole_trace(self) -> tuple[Floats, Floats]:
        """Its SNRs before the offset; and with `trace_clock`, how many milliseconds each lasts."""
        if not isinstance(self.snr_trace, str | os.PathLike):
            return own_snr.in_decibels("snr_trace", np.array(self.snr_trace), self.trace_unit), np.zeros(0)
        from nbiot_gym.scenarios.traces import load_trace

        trace = load_trace(self.snr_trace, *self._how_to_read)
        announce(trace.summary, trace.notes)
        return trace.snr_db, trace.lasts_ms

    def _chosen_part(self, whole: Floats) -> Floats:
        cut = round(self.trace_split * len(whole))
        return {"all": whole, "train": whole[:cut], "test": whole[cut:]}[self.trace_part]

    @property
    def trace_lasts_ms(self) -> Floats:
        """With `trace_clock`, how long each row of `trace_db` holds; otherwise empty."""
        return self._chosen_part(self._whole_trace[1]) if self.trace_clock else np.zeros(0)

    @cached_property
    def trace_db(self) -> Floats:
        """The chosen part of the trace, with its offset, read-only; empty without one."""
        if self.snr_trace is None:
            return np.zeros(0)
        whole_db = self._whole_trace[0]
        if self.trace_offset_db:
            whole_db = own_snr.check_within_limit(
                "With its offset, the trace", whole_db + self.trace_offset_db, "Change trace_offset_db."
            )
        part_db = self._chosen_part(whole_db)
        if not len(part_db):
            raise InputError(
                f"The {self.trace_part} part of {self._trace_name} has no rows. Change trace_split."
            )
        part_db.flags.writeable = False
        return part_db

    @cached_property
    def _own_snr_db(self) -> Floats:
        """The trace as one row, or a row for each of a sample of the process's episodes."""
        if self.snr_process is None:
            return self.trace_db[None]
        return own_snr.sample_process(self.snr_process, self.blocks)

    def span(self, name: str) -> tuple[float, float]:
        """The lowest and highest value of one of `EPISODE_FIELDS`, be it a number or a range."""
        value = getattr(self, name)
        return value if isinstance(value, tuple) else (value, value)

    def middle(self, name: str) -> float:
        """The mean over episodes of one of `EPISODE_FIELDS`."""
        return sum(self.span(name)) / 2

    @property
    def snr_range_db(self) -> tuple[float, float]:
        """The lowest and highest mean SNR of an episode, or the extremes of the trace or of a process's sample.

        Under a satellite, the extremes in open terrain.
        """
        if self.orbit:
            low_db, high_db = clock_fields.open_snr_db(self, clock_fields.seen_range_deg(self))
            return float(low_db), float(high_db)
        if self.has_own_snr:
            return float(self._own_snr_db.min()), float(self._own_snr_db.max())
        return self.span("snr_db")

    @property
    def shadowing_step_db(self) -> float:
        """The deviation of what is new in a block's SNR; with ranges, at their middles."""
        if self.orbit:
            return clock_fields.terrain_step_db(self)
        if self.has_own_snr:
            return float(np.sqrt(np.mean(np.diff(self._own_snr_db, prepend=self._own_snr_db[:, :1]) ** 2)))
        return float(innovation_db(self.middle("shadowing_db"), self.middle("shadowing_correlation")))

    @property
    def transmission_limit(self) -> int | None:
        """How often a block may be sent before it is lost: 1 in "unack" mode, None for no limit."""
        if not self.harq_feedback:
            return 1 + self.blind_retransmissions
        return 1 if self.mode == "unack" else self.max_transmissions

    def replace(self, /, **fields: Any) -> "Scenario":
        """A copy with these fields changed, validated anew."""
        check_keywords(fields, FIELDS, "a scenario")
        copy = dataclasses.replace(self, **fields)
        if not fields.keys() >= EPISODE_FIELDS.keys():  # all of them come from another scenario's `keywords`
            copy._object_to_overruled(fields)
        if "_whole_trace" in vars(self) and fields.keys().isdisjoint(("snr_trace", *TRACE_OPTIONS)):
            # The file may have changed since it was read, or lie on another machine.
            vars(copy)["_whole_trace"] = self._whole_trace
        return copy

    @property
    def changes(self) -> str:
        """How this differs from the benchmark scenario of its name, so that no result passes for that one's."""
        return changes_from(SCENARIOS, self)

    def keywords(self) -> dict[str, Any]:
        """The keywords of `gym.make` that turn any scenario into this one."""
        values = {name: getattr(self, name) for name in FIELDS}
        return values | {
            name: dict(one.keys) for name, one in values.items() if isinstance(one, FileReference)
        }

    def describe(self) -> dict[str, Any]:
        """The fields as JSON values, for stored runs and results.

        A function stands as its name and a digest of what it gives on fixed inputs.
        """
        described = self.keywords()
        if self.lut is not None:
            described["lut"] = BlerTable.for_link(self.link, self.lut).fingerprint
        if self.snr_trace is not None:
            described["snr_trace"] = fingerprint(self._trace_name, np.concatenate(self._whole_trace))
        # Functions' values are rounded, so that another machine's last bits do not make them other functions.
        if self.snr_process is not None:
            described["snr_process"] = fingerprint(name_of(self.snr_process), self._own_snr_db.round(4))
        if callable(self.reward):
            rewards = rewards_of(self.reward, self, sample_outcomes())
            described["reward"] = fingerprint(name_of(self.reward), rewards.astype(np.float32))
        return {name: list(value) if isinstance(value, tuple) else value for name, value in described.items()}


def innovation_db(shadowing_db: Any, correlation: Any) -> Any:
    """The deviation of what is new in each block's shadowing. Numbers or arrays."""
    return shadowing_db * np.sqrt(1 - correlation**2)


def changes_from(benchmarks: Mapping[str, Any], scenario: Any) -> str:
    """The `changes` of a link's or a cell's scenario. A link's mode is none, since each benchmark has both."""
    if scenario.name not in benchmarks:
        return ""
    named, own = benchmarks[scenario.name].describe(), scenario.describe()
    return "; ".join(f"{name}={own[name]}" for name in own if name != "mode" and own[name] != named[name])


def with_later_fields(described: Mapping[str, Any]) -> dict[str, Any]:
    """A stored `describe`. A field that its release did not have was at its default."""
    return {**Scenario().describe(), **described}


def fingerprint(name: str, values: Array) -> str:
    """What stands for a user's own values in `describe`."""
    return f"{name} (sha256 {hashlib.sha256(values.tobytes()).hexdigest()[:12]})"


def name_of(function: object) -> str:
    """What `describe` calls a user's function."""
    return getattr(function, "__name__", type(function).__name__)


def _check_number_or_range(name: str, value: Any, limits: tuple[float, float]) -> NumberOrRange:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, tuple | list):
        return check_number(name, value, *limits)
    if len(value) != 2 or check_number(name, value[0], *limits) > check_number(name, value[1], *limits):
        raise InputError(f"{name} must be a number or a pair (low, high), low first; got {value!r}.")
    return float(value[0]), float(value[1])


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))

_BASEMENT = Scenario(name="basement", shadowing_db=2, snr_bias_db=1.5, snr_noise_db=1)
# 200 Hz is the 0.1 ppm that a device may leave of its frequency error.
_SATELLITE = _BASEMENT.replace(shadowing_db=0, channel_estimation="dmrs", frequency_offset_hz=200)

# These numbers define the benchmark. Add an entry to give a scenario of your own a name.
SCENARIOS: dict[str, Scenario] = {}  # which a scenario with a trace looks at
SCENARIOS |= {
    scenario.name: scenario
    for scenario in (
        Scenario(
            name="paper",
            snr_db=-24,
            blocks=500,
            receiver="paper",
            grant_penalty=0,
            max_transmissions=None,
            exact_bler=True,
        ),
        Scenario(name="awgn"),
        _BASEMENT,
        _BASEMENT.replace(name="steps", obstacle_db=6, feedback_delay=1),
        _BASEMENT.replace(name="alarm", blocks=3),
        _BASEMENT.replace(
            name="fading",
            snr_db=(-16, -4),
            channel="etu",
            antennas=2,
            channel_estimation="dmrs",
            snr_estimate="dmrs",
            snr_bias_db=0,
            snr_noise_db=0,
        ),
        _BASEMENT.replace(
            name="survey", snr_trace=brno_snr_db(), trace_offset_db=SURVEY_OFFSET_DB, trace_start="random"
        ),
        _BASEMENT.replace(
            name="mixed",
            shadowing_db=(0, 7),
            shadowing_correlation=(0.5, 0.995),
            obstacle_db=(0, 10),
            snr_bias_db=(0, 2.5),
            snr_noise_db=(0, 1.8),
        ),
    )
}
SCENARIOS |= {
    # A quick policy sends this many blocks by about the peak. Over 32 ms, the timing stays within its limit.
    "leo": _SATELLITE.replace(
        name="leo",
        orbit="leo-600",
        satellite_set=4,
        terrain="rural",
        elevation_deg=(40, 90),
        blocks=1000,
        segment_ms=32,
    ),
    "geo": _SATELLITE.replace(name="geo", orbit="geo", terrain="rural", elevation_deg=(15, 40)),
}
