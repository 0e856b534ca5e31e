"""What may differ from one episode to the next: ranges, the options of `reset`, and a user's SNR process."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from nbiot_gym.scenarios.clock_fields import check_rises
from nbiot_gym.scenarios.own_snr import run_process
from nbiot_gym.scenarios.scenario import EPISODE_FIELDS, ESTIMATE_FIELDS, IMPAIRMENTS, Scenario, innovation_db
from nbiot_gym.sim.forking import warn_of_kept_future
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Array, Floats, Ints, Records
from nbiot_gym.utils.checks import InputError, check_keywords, check_number

CONDITIONS = np.dtype(
    [(name, np.float64) for name in ("low_db", "high_db", "shadowing_step_db", *IMPAIRMENTS)]
)

ELEVATION = "elevation_deg"

Fixed = Mapping[str, Floats]  # for some options of `reset`, a value for each episode that starts


class Conditions:
    """The conditions of a batch of episodes.

    Each array has a single row for as long as all episodes share it, which keeps a step's memory traffic low.

    Attributes:
        values: An array of `CONDITIONS`.
        traces_db: The SNRs to replay, (1 or count, length). The length is 0 for the built-in process.
    """

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._scenario = scenario
        self._count = count
        self._ranged = [name for name in IMPAIRMENTS if isinstance(getattr(scenario, name), tuple)]
        self._usual = np.zeros(1, CONDITIONS)
        self._usual["low_db"], self._usual["high_db"] = scenario.span("snr_db")
        for name in IMPAIRMENTS:
            self._usual[name] = scenario.middle(name)
        _set_step(self._usual)
        self.values: Records = self._usual.copy()
        self.traces_db: Floats = np.array(scenario.trace_db, ndmin=2)
        self._vary = bool(self._ranged)
        if scenario.snr_process is not None:
            self.traces_db = np.zeros((count, scenario.blocks + 1))

    def checked_options(self, options: Mapping[str, Any], rows: Ints, extra: tuple[str, ...] = ()) -> Fixed:
        """The fields that the options of `reset` fix in these rows. `extra` names options that others read."""
        scenario = self._scenario
        limits = EPISODE_FIELDS | ({ELEVATION: (scenario.edge_deg, 90.0)} if scenario.orbit else {})
        check_keywords(options, (*extra, *limits), "the options of reset")
        fixed = {}
        for name, given in options.items():
            if name in extra:
                continue
            if (scenario.has_own_snr or scenario.orbit) and name not in (*ESTIMATE_FIELDS, ELEVATION):
                source = "an orbit" if scenario.orbit else "snr_trace or snr_process"
                raise InputError(
                    f"The option {name} does nothing where {source} gives the SNR. Leave it out."
                )
            chosen = option_values(name, given, self._count)[rows]
            fixed[name] = np.array([check_number(name, value, *limits[name]) for value in chosen])
        if ELEVATION in fixed:
            check_rises(scenario, fixed[ELEVATION].min(initial=90))
        return fixed

    def draw(self, episodes: Records, rows: Ints, fixed: Fixed | None) -> None:
        """Set the conditions of the episodes that are about to start in these rows of `harq.EPISODE`."""
        scenario = self._scenario
        fixed = {name: values for name, values in (fixed or {}).items() if name != ELEVATION}
        self._vary |= bool(fixed)
        if not (self._vary or scenario.snr_process is not None) or not len(rows):
            return
        keys = rng.episode_keys(episodes["seed"][rows], episodes["number"][rows])
        if scenario.snr_process is not None:
            seeds = rng.words(keys, rng.SNR_PROCESS).tolist()
            self.traces_db[rows, :-1] = [
                run_process(scenario.snr_process, seed, scenario.blocks) for seed in seeds
            ]
            self.traces_db[rows, -1] = self.traces_db[rows, -2]  # for the observation after the last block
        if not self._vary:
            return
        drawn = np.repeat(self._usual, len(rows))
        places = rng.uniforms(
            rng.words(rng.words(keys, rng.IMPAIRMENTS)[:, None], np.arange(len(IMPAIRMENTS)))
        )
        for name in self._ranged:
            low, high = scenario.span(name)
            drawn[name] = low + (high - low) * places[:, IMPAIRMENTS.index(name)]
        for name, values in fixed.items():
            for field in ("low_db", "high_db") if name == "snr_db" else (name,):
                drawn[field] = values
        _set_step(drawn)
        if len(self.values) < self._count:
            self.values = np.repeat(self.values, self._count)
        self.values[rows] = drawn

    def continue_process(self, key: rng.Key, block: int) -> None:
        """In a batch of one, draw the SNRs after this block anew, if a user's process can go on from its past."""
        process, left = self._scenario.snr_process, self._scenario.blocks - block - 1
        if not left:
            return
        if process is None:
            warn_of_kept_future(
                "A fork plays the same rows of snr_trace, so a planner on it sees the SNRs to come. "
                "For other ones, give an snr_process that takes past_db."
            )
        elif "past_db" not in inspect.signature(process).parameters:
            warn_of_kept_future(
                "A fork keeps the SNRs that snr_process gave for this episode, so a planner on it sees those to come. "
                "For other ones, define it as f(rng, blocks, past_db=()), and return the blocks that follow past_db."
            )
        else:
            continued = partial(process, past_db=self.traces_db[0, : block + 1].copy())  # type: ignore[call-arg]
            future_db = run_process(continued, int(rng.words(key, rng.SNR_PROCESS)), left)
            self.traces_db[0, block + 1 :] = np.append(future_db, future_db[-1])


def option_values(name: str, given: Any, count: int) -> Array:
    """An option of `reset`, as a value for each of `count` environments."""
    values = np.asarray(given, dtype=object)
    if (
        isinstance(given, tuple)
        or values.shape not in ((), (count,))
        or not all(map(np.isscalar, values.flat))
    ):
        each = f", or a list or array of {count}, one for each environment" * (count > 1)
        raise InputError(
            f"The option {name} must be a number{each}; got {given!r}. A range belongs in the scenario."
        )
    return np.broadcast_to(values, count)


def _set_step(values: Records) -> None:
    values["shadowing_step_db"] = innovation_db(values["shadowing_db"], values["shadowing_correlation"])
