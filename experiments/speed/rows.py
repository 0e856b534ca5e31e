"""The ratios that `nbiot-gym speed` reports, some with a target."""

import platform
import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import nbiot_gym
from nbiot_gym.agents.guided import Guided
from nbiot_gym.cell import ACCESS_SCENARIOS
from nbiot_gym.experiments.bench.benchmark import run_benchmark
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.speed import planning
from nbiot_gym.experiments.speed import workloads as w
from nbiot_gym.experiments.speed.timing import Measure, Work, in_checkout, medians, peak_bytes, rate
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts.control_link import CONTROL_CHANNELS
from nbiot_gym.phy.coding.lanes import LANES
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.utils.checks import InputError, check_choice, check_integer

FLAT = 1.25  # a figure counts as flat if it grows by less than this factor
_MANY = 100_000
_SIONNA = "Sionna's decoder"
_PRESENT = Path(nbiot_gym.__file__).parents[1]


@dataclass(frozen=True)
class Ratio:
    """`pair` makes our measure and the peer's, given a scratch folder. With no `target`, it is only reported."""

    name: str
    work: str
    peer: str
    unit: str
    target: float | None
    pair: Callable[[Path], tuple[Measure, Measure]]
    is_ceiling: bool = False
    is_long: bool = False  # long enough to need no warm-up, and to make do with three repeats


def _against_sionna(work: Work) -> tuple[Measure, Measure]:
    return rate(work), rate(w.sionna_decoder())


def _against_npusch(channel: str, work: str, trials: int) -> Ratio:
    def pair(_: Path) -> tuple[Measure, Measure]:
        return rate(w.air_time(channel, trials)), rate(w.air_time("npusch", 5000))

    return Ratio(channel, work, "NPUSCH on 12 tones", "ms of air/s", None, pair)


def _control_bytes(trials: int) -> Measure:
    return peak_bytes(lambda: [w.air_time(channel, trials)() for channel in CONTROL_CHANNELS])


def _seconds(work: Work) -> Measure:
    """The time that one unit of the work takes."""
    return lambda: 1 / rate(work)()


def _duration(name: str, text: str, target_s: float | None, work: Work) -> Ratio:
    return Ratio(
        name,
        text,
        "a second",
        "s",
        target_s,
        lambda _: (_seconds(work), lambda: 1),
        is_ceiling=True,
        is_long=True,
    )


def _step_time(count: int, steps: int, **fields: Any) -> Measure:
    return _seconds(w.vector_steps(w.ENV_ID, count, steps, **fields))


def _env_bytes(count: int, steps: int, **fields: Any) -> Measure:
    def work() -> None:
        envs = gymnasium.make_vec(w.ENV_ID, count, **fields)
        actions = np.tile([1, 7], (count, 1))
        envs.reset(seed=0)
        for _ in range(steps):
            envs.step(actions)

    return peak_bytes(work, count)


def _town_bytes(reports: int, count: int = 64) -> Measure:
    def work() -> None:
        envs = gymnasium.make_vec(w.CELL_ID, count, scenario="town", reports=reports)
        envs.reset(seed=0)
        for _ in range(reports):
            envs.step(np.tile([0, 1, 10, 2], (count, 1)))

    return peak_bytes(work, count * reports)


def _bench_bytes(episodes: int) -> Measure:
    return peak_bytes(
        partial(run_benchmark, [Candidate("luts", "luts")], [make_scenario()], episodes, 0, Workers(1))
    )


def _training(ours: str, peer: str) -> tuple[Measure, Measure]:
    from nbiot_gym.experiments.speed import training

    training.warm_up()
    return training.whole_training(ours), training.whole_training(peer) if peer else training.free_ppo


# fmt: off
RATIOS = (
    Ratio("decode", "turbo_decode, K = 280", _SIONNA, "bit/s", None,
          lambda _: _against_sionna(w.decoder(w.K))),
    Ratio("decode-int8", "turbo_decode in int8, K = 280", _SIONNA, "bit/s", None,
          lambda _: _against_sionna(w.decoder(w.K, "int8"))),
    Ratio("decode-long", "turbo_decode, K = 2560", "K = 280", "bit/s", None,
          lambda _: (rate(w.decoder(2560)), rate(w.decoder(w.K)))),
    Ratio("chain-2", "simulate_bler, NR 2", _SIONNA, "bit/s", None, lambda _: _against_sionna(w.whole_chain(2))),
    Ratio("chain-128", "simulate_bler, NR 128", _SIONNA, "bit/s", None, lambda _: _against_sionna(w.whole_chain(128))),
    _against_npusch("npdcch", "simulate_npdcch", 20_000),
    _against_npusch("npdsch", "simulate_bler, NPDSCH in band", 20_000),
    _against_npusch("nprach", "simulate_nprach", 2000),
    _against_npusch("ack", "simulate_ack", 30_000),
    Ratio("threads", "simulate_bler, two threads", "one thread", "bit/s", None,
          lambda _: (rate(w.whole_chain(128, 2, 300_000)), rate(w.whole_chain(128, 1, 300_000)))),
    Ratio("single", "one environment", "CartPole", "step/s", None,
          lambda _: (rate(w.single_steps(w.ENV_ID)), rate(w.single_steps(w.PEER_ID)))),
    Ratio("vector", "1,024 environments, table link", "vector CartPole", "step/s", 0.7,
          lambda _: (rate(w.vector_steps(w.ENV_ID)), rate(w.vector_steps(w.PEER_ID)))),
    Ratio("leo", "1,024 environments of leo", "those of basement", "step/s", 0.5,
          lambda _: (rate(w.vector_steps(w.ENV_ID, scenario="leo")), rate(w.vector_steps(w.ENV_ID)))),
    Ratio("vector-bit", "1,024 environments, bit-true link", _SIONNA, "bit/s", None,
          lambda _: _against_sionna(w.scaled(w.K, w.vector_steps(w.ENV_ID, steps=100, policy="luts", phy="bit")))),
    Ratio("guided", "1,024 environments under Guided", "the bare environments", "step/s", None,
          lambda _: (rate(w.vector_steps(w.ENV_ID, wrapper=Guided)), rate(w.vector_steps(w.ENV_ID)))),
    Ratio("cell-single", "one cell", "CartPole", "step/s", None,
          lambda _: (rate(w.single_steps(w.CELL_ID, 10_000, w.CELL_POLICY)), rate(w.single_steps(w.PEER_ID)))),
    Ratio("cell-vector", "1,024 cells", "vector CartPole", "step/s", 0.04,
          lambda _: (rate(w.vector_steps(w.CELL_ID, policy=w.CELL_POLICY)), rate(w.vector_steps(w.PEER_ID)))),
    Ratio("town", "time a report, town", "city", "s", 2,
          lambda _: (_seconds(w.cell_reports("town")), _seconds(w.cell_reports("city"))), is_ceiling=True),
    Ratio("town-time", "time a report, 4,000 in town", "400", "s", FLAT,
          lambda _: (_seconds(w.cell_reports("town", reports=4000)), _seconds(w.cell_reports("town"))),
          is_ceiling=True),
    Ratio("town-memory", "memory a report, 4,000 in town", "400", "byte", FLAT,
          lambda _: (_town_bytes(4000), _town_bytes(400)), is_ceiling=True),
    Ratio("rule", "time a report, the compiled rule", "oldest+luts on one cell", "s", 0.05,
          lambda _: (_seconds(planning.reports_by_rule()), _seconds(planning.reports_from_python(1))), is_ceiling=True),
    Ratio("rule-batch", "time a report, the compiled rule", "oldest+luts on 256 cells", "s", None,
          lambda _: (_seconds(planning.reports_by_rule()), _seconds(planning.reports_from_python(256))),
          is_ceiling=True),
    Ratio("access", "time a report, Access-v0 in town", "the compiled rule", "s", 1.5,
          lambda _: (_seconds(planning.steered_reports("static")), _seconds(planning.reports_by_rule())),
          is_ceiling=True),
    Ratio("access-burst", "time a report, adaptive on blackout", "the compiled rule in town", "s", None,
          lambda _: (_seconds(planning.steered_reports("adaptive", ACCESS_SCENARIOS["blackout"])),
                     _seconds(planning.reports_by_rule())), is_ceiling=True),
    _duration("plan", "plan, on the example", 30, planning.example_command()),
    _duration("plan-search", "plan --search, on the example", 300, planning.example_command("--search")),
    Ratio("plan-time", "time of a plan, 3,000,000 devices", "15,000", "s", FLAT,
          lambda _: (_seconds(planning.example_plan(3_000_000)), _seconds(planning.example_plan(15_000))),
          is_ceiling=True, is_long=True),
    Ratio("plan-memory", "memory of a plan, 3,000,000 devices", "15,000", "byte", FLAT,
          lambda _: (peak_bytes(planning.example_plan(3_000_000)), peak_bytes(planning.example_plan(15_000))),
          is_ceiling=True, is_long=True),
    Ratio("train", "train, table link", "PPO on a free environment", "step/s", None,
          lambda _: _training("table", ""), is_long=True),
    Ratio("train-bit", "train, bit-true link", "table link", "step/s", None,
          lambda _: _training("bit", "table"), is_long=True),
    Ratio("workers", "lut build, two workers", "one worker", "block/s", None,
          lambda _: (rate(w.table_build(2)), rate(w.table_build(1))), is_long=True),
    Ratio("start", "time to the first step", "gymnasium and a cached kernel", "s", None,
          lambda folder: (_seconds(w.process_start(folder, ours=True)), _seconds(w.process_start(folder, ours=False))),
          is_ceiling=True),
    _duration("cold", "the first step with no cache, table link", 10, w.cold_start(w.ENV_ID)),
    _duration("cold-bit", "the first step with no cache, bit-true link", None, w.cold_start(w.ENV_ID, phy="bit")),
    _duration("cold-cell", "the first step with no cache, cell", None, w.cold_start(w.CELL_ID)),
    Ratio("many-time", "time a step, 100,000 environments", "1,024", "s", None,
          lambda _: (_step_time(_MANY, 150), _step_time(1024, 3000)), is_ceiling=True),
    Ratio("many-memory", "memory each, 100,000 environments", "1,024", "byte", FLAT,
          lambda _: (_env_bytes(_MANY, 3), _env_bytes(1024, 3)), is_ceiling=True),
    Ratio("long-time", "time a step, 1,000 blocks", "100 blocks", "s", FLAT,
          lambda _: (_step_time(1024, 2000, blocks=1000), _step_time(1024, 2000)), is_ceiling=True),
    Ratio("long-memory", "memory each, 1,000 blocks", "100 blocks", "byte", FLAT,
          lambda _: (_env_bytes(1024, 1000, blocks=1000), _env_bytes(1024, 100)), is_ceiling=True),
    Ratio("chain-memory", "memory of simulate_bler, 200,000 blocks", "20,000", "byte", FLAT,
          lambda _: (peak_bytes(w.whole_chain(2, 1, 200_000)), peak_bytes(w.whole_chain(2, 1, 20_000))),
          is_ceiling=True),
    Ratio("control-memory", "memory of the control channels, 20,000 trials", "2,000", "byte", FLAT,
          lambda _: (_control_bytes(20_000), _control_bytes(2000)), is_ceiling=True),
    Ratio("bench-memory", "memory of bench, 10,000 episodes", "1,000", "byte", FLAT,
          lambda _: (_bench_bytes(10_000), _bench_bytes(1000)), is_ceiling=True),
)
# fmt: on

# Work, unit, target, and the file and function that measure it. Equal speeds differ by some 5% in a run.
_BESIDE_RELEASE = {
    "release-decode": ("turbo_decode, K = 280", "bit/s", 0.95, "workloads.py", "decoding_rate"),
    "release-train": ("train, table link", "step/s", 0.85, "training.py", "training_rate"),
    "release-ppo": ("SB3's default PPO on Guided", "step/s", 0.85, "training.py", "stock_ppo_rate"),
}


def _beside(release: Path, name: str) -> Ratio:
    work, unit, target, file, function = _BESIDE_RELEASE[name]
    measure = partial(in_checkout, file=Path(__file__).with_name(file), function=function)

    def pair(scratch: Path) -> tuple[Measure, Measure]:
        return measure(_PRESENT, scratch), measure(release.resolve(), scratch)

    return Ratio(name, work, "the release", unit, target, pair, is_long=True)


def _chosen(names: Sequence[str], release: Path | None) -> list[Ratio]:
    by_name = {ratio.name: ratio for ratio in RATIOS}
    names = [check_choice("--only", name, [*by_name, *_BESIDE_RELEASE]) for name in names]
    needs_release = not _BESIDE_RELEASE.keys().isdisjoint(names)
    if release is not None:
        if not (release / "nbiot_gym/__init__.py").is_file():
            raise InputError(
                f"--release must be a checkout of nbiot-gym; {release} has no package nbiot_gym."
            )
        if names and not needs_release:
            raise InputError(
                f"--release is for the rows {', '.join(_BESIDE_RELEASE)}. Add one to --only, or leave it out."
            )
        by_name |= {name: _beside(release, name) for name in _BESIDE_RELEASE}
    elif needs_release:
        raise InputError("The rows release-... need a checkout of a release. Give its folder as --release.")
    return [by_name[name] for name in names or by_name]


def processor() -> str:
    """The processor's model and the decoder's number of lanes, on which the ratios depend."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{found[1] if found else platform.processor() or platform.machine()}, {LANES} lanes"


def measure(
    names: Sequence[str], repeats: int, on_progress: Callable[[int, int], None], release: Path | None = None
) -> list[dict[str, Any]]:
    """A row for each named ratio, or for all. `release` is a checkout, which adds the rows that compare with it."""
    chosen = _chosen(names, release)
    repeats = check_integer("repeats", repeats, 1, 1000)
    rows: list[dict[str, Any]] = []
    with tempfile.TemporaryDirectory() as folder:
        for ratio in chosen:
            on_progress(len(rows), len(chosen))
            ours, peer, found = medians(
                *ratio.pair(Path(folder)), min(repeats, 3) if ratio.is_long else repeats, not ratio.is_long
            )
            holds = None
            if ratio.target is not None:
                holds = found <= ratio.target if ratio.is_ceiling else found >= ratio.target
            described = {
                name: getattr(ratio, name)
                for name in ("name", "work", "peer", "unit", "target", "is_ceiling")
            }
            rows.append(described | {"ours": ours, "peers": peer, "ratio": found, "holds": holds})
    on_progress(len(rows), len(chosen))
    return rows
