"""Monte Carlo estimates of how often a control channel fails."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nbiot_gym.luts.control_link import ControlLink, control_link
from nbiot_gym.phy.control.ack_trials import AckTrials
from nbiot_gym.phy.control.npdcch_trials import NpdcchTrials
from nbiot_gym.phy.control.nprach_trials import NprachTrials
from nbiot_gym.phy.simulation.bler import MAX_BLOCKS, BlerEstimate, trial_keys, warn_of_idle_fields
from nbiot_gym.utils.arrays import Keys
from nbiot_gym.utils.checks import check_choice, check_integer, check_seed, check_snr_db
from nbiot_gym.utils.threads import in_threads, scratch

_CHUNK = 512


@dataclass(frozen=True)
class MissEstimate:
    """`misses` messages that did not get through, out of `trials`."""

    misses: int
    trials: int

    @property
    def missed(self) -> float:
        """The share that did not get through."""
        return self.misses / self.trials

    @property
    def ci95(self) -> tuple[float, float]:
        """The exact (Clopper-Pearson) 95% confidence interval of `missed`."""
        return BlerEstimate(self.misses, self.trials).ci95


@dataclass(frozen=True)
class DetectionEstimate(MissEstimate):
    """Beside the misses, `alarms` detections in as many further trials, in which nothing was sent."""

    alarms: int

    @property
    def false_alarms(self) -> float:
        """The share of the trials with noise alone in which something was detected."""
        return self.alarms / self.trials

    @property
    def false_alarms_ci95(self) -> tuple[float, float]:
        """The exact 95% confidence interval of `false_alarms`."""
        return BlerEstimate(self.alarms, self.trials).ci95


def _make_trials(link: ControlLink, repetitions: int) -> NpdcchTrials | NprachTrials | AckTrials:
    if link.control == "npdcch":
        return NpdcchTrials(link, repetitions, _CHUNK)
    return NprachTrials(link, repetitions) if link.control == "nprach" else AckTrials(link, repetitions)


def _count(
    failures: Callable[[Any, Keys], int],
    link: ControlLink,
    repetitions: int,
    seed: int,
    trials: range,
    threads: int | None,
) -> int:
    repetitions, seed = check_choice("repetitions", repetitions, link.repetitions), check_seed(seed)

    def count(start: int, stop: int) -> int:
        return failures(scratch(_make_trials, link, repetitions), trial_keys(seed, trials[start:stop]))

    return in_threads(count, len(trials), _CHUNK, threads)


def count_misses(
    link: ControlLink, repetitions: int, snr_db: float, seed: int, trials: range, threads: int | None = 1
) -> int:
    """Misses among these trials. A trial's fate depends on the seed and its number alone."""
    return _count(lambda own, keys: own.misses(keys, snr_db), link, repetitions, seed, trials, threads)


def count_false_alarms(
    link: ControlLink, repetitions: int, seed: int, trials: range, threads: int | None = 1
) -> int:
    """Detections of NPRACH or of an ACK among these trials with noise alone."""
    return _count(lambda own, keys: own.false_alarms(keys), link, repetitions, seed, trials, threads)


def _misses(
    link: ControlLink, snr_db: float, repetitions: int, trials: int, seed: int, threads: int | None
) -> MissEstimate:
    trials = check_integer("trials", trials, 1, MAX_BLOCKS)
    return MissEstimate(
        count_misses(link, repetitions, check_snr_db(snr_db), seed, range(trials), threads), trials
    )


def _detections(
    link: ControlLink, snr_db: float, repetitions: int, trials: int, seed: int, threads: int | None
) -> DetectionEstimate:
    sent = _misses(link, snr_db, repetitions, trials, seed, threads)
    alarms = count_false_alarms(link, repetitions, seed, range(sent.trials), threads)
    return DetectionEstimate(sent.misses, sent.trials, alarms)


def simulate_npdcch(
    snr_db: float,
    repetitions: int,
    *,
    operation_mode: str = "standalone",
    channel: str = "awgn",
    doppler_hz: float = 1.0,
    antennas: int = 1,
    channel_estimation: str = "dmrs",
    estimation_ms: float | None = None,
    trials: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
) -> MissEstimate:
    """Send random DCIs through the whole chain, and count those that the device misses.

    Keywords that are not described here are fields of `Link`.

    Args:
        snr_db: Es/N0 per resource element and antenna, of both ports together.
        repetitions: 1, 2, 4 and so on, to 2,048.
        channel_estimation: "dmrs" estimates the channel from NRS, and "ideal" is told it.
        estimation_ms: By default 4 ms, or a tenth of the Doppler period if that is shorter.
        threads: By default NUMBA_NUM_THREADS, or every core. The result does not depend on it.
    """
    link = control_link(
        "npdcch",
        operation_mode=operation_mode,
        channel=channel,
        doppler_hz=doppler_hz,
        antennas=antennas,
        channel_estimation=channel_estimation,
        estimation_ms=estimation_ms,
    )
    warn_of_idle_fields(link)
    return _misses(link, snr_db, repetitions, trials, seed, threads)


def simulate_nprach(
    snr_db: float,
    repetitions: int,
    *,
    preamble_format: int = 0,
    channel: str = "awgn",
    doppler_hz: float = 1.0,
    frequency_offset_hz: float = 0.0,
    antennas: int = 2,
    trials: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
) -> DetectionEstimate:
    """Send one of 12 preambles from a random distance, and then nothing, and count the detector's mistakes.

    A miss is a preamble that is not found, is found with another, or is timed over 3.646 microseconds wrong.
    Keywords that are not described here are those of `simulate_npdcch`.

    Args:
        snr_db: Per antenna, with the noise of one 3.75 kHz subcarrier.
        repetitions: 1, 2, 4 and so on, to 128.
        preamble_format: 0 or 1. The round trip is drawn evenly from up to 90% of that format's prefix.
        frequency_offset_hz: The error of the device's oscillator. The detector searches within 250 Hz.
    """
    link = control_link(
        "nprach",
        preamble_format=preamble_format,
        channel=channel,
        doppler_hz=doppler_hz,
        frequency_offset_hz=frequency_offset_hz,
        antennas=antennas,
    )
    warn_of_idle_fields(link)
    return _detections(link, snr_db, repetitions, trials, seed, threads)


def simulate_ack(
    snr_db: float,
    repetitions: int,
    *,
    spacing_khz: float = 15.0,
    channel: str = "awgn",
    doppler_hz: float = 1.0,
    antennas: int = 2,
    estimation_ms: float | None = None,
    trials: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
) -> DetectionEstimate:
    """Send ACKs, and then nothing, and count those that are missed and the noise that is read as one.

    Keywords that are not described here are those of `simulate_npdcch`.

    Args:
        snr_db: Es/N0 per symbol and antenna.
        repetitions: 1, 2, 4 and so on, to 128.
        spacing_khz: 15 or 3.75.
        estimation_ms: The time over which symbols are added in phase: by default 4 ms, or 16 at 3.75 kHz, or a
            tenth of the Doppler period if that is shorter.
    """
    link = control_link(
        "ack",
        spacing_khz=spacing_khz,
        channel=channel,
        doppler_hz=doppler_hz,
        antennas=antennas,
        estimation_ms=estimation_ms,
    )
    warn_of_idle_fields(link)
    return _detections(link, snr_db, repetitions, trials, seed, threads)
