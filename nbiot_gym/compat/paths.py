"""Keeps released import paths working after their files have moved.

`import nbiot_gym.env` gives the very module `nbiot_gym.envs.single`, so classes, pickles and stored `EnvSpec`s
stay the same. A module that became a package of its own name needs no entry: its `__init__` offers the names.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_ROOT = "nbiot_gym."

# Below `nbiot_gym`: each released module, and the module or modules that hold its names.
MOVED: dict[str, str | tuple[str, ...]] = {
    "agents.agent": "agents.ppo.agent",
    "agents.encoding": "agents.ppo.encoding",
    "agents.heuristics": "agents.paper.heuristics",
    "agents.learner": "agents.training.learner",
    "agents.luts": "agents.paper.luts",
    "agents.luts_online": "agents.paper.luts_online",
    "agents.onnx_export": "agents.ppo.onnx_export",
    "agents.onnx_graph": "agents.ppo.onnx_graph",
    "agents.optimum": "agents.baselines.optimum",
    "agents.recipe": "agents.training.recipe",
    "agents.run_folder": "agents.training.run_folder",
    "agents.sb3_model": "agents.sb3.saved_model",
    "agents.snr_filter": "agents.ppo.snr_filter",
    "agents.training_env": "agents.training.training_env",
    "env": "envs.single",
    "experiments.benchmark": "experiments.bench.benchmark",
    "experiments.calibration": "experiments.tables.calibration",
    "experiments.candidates": "experiments.bench.candidates",
    "experiments.cli.link": (
        "experiments.cli.bler",
        "experiments.cli.calibrate",
        "experiments.cli.conformance",
        "experiments.cli.estimation",
        "experiments.cli.speed",
    ),
    "experiments.conformance": "experiments.link.conformance",
    "experiments.estimation": "experiments.link.estimation",
    "experiments.figures": "experiments.output.figures",
    "experiments.figures.benchmark": "experiments.output.figures.benchmark",
    "experiments.figures.estimation": "experiments.output.figures.estimation",
    "experiments.figures.paper": "experiments.paper.figures",
    "experiments.figures.style": "experiments.output.figures.style",
    "experiments.leaderboard": "experiments.bench.leaderboard",
    "experiments.learning": "experiments.bench.learning",
    "experiments.report": "experiments.output.report",
    "experiments.results": "experiments.output.results",
    "experiments.table_build": "experiments.tables.table_build",
    "experiments.tuning": "experiments.bench.tuning",
    "experiments.waterfall": "experiments.tables.waterfall",
    "fading_link": "links.fading_link",
    "formulas": "sim.formulas",
    "harq": "sim.harq",
    "harq_odds": "links.harq_odds",
    "jit": "utils.jit",
    "luts.cells": "utils.sheets.cells",
    "luts.checks": ("utils.checks", "utils.arrays"),
    "luts.csv_output": "utils.csv_output",
    "luts.files": "utils.files",
    "luts.headers": "utils.sheets.headers",
    "luts.sheets": "utils.sheets.sheet",
    "luts.statistics": "utils.statistics",
    "luts.table_files": "luts.formats.table_files",
    "luts.table_import": "luts.formats.table_import",
    "luts.text_files": "utils.sheets.text_files",
    "metrics": ("scoring.metrics", "radio.energy"),
    "observation": "sim.observation",
    "phy.awgn": "phy.simulation.awgn",
    "phy.channel_estimation": "phy.receiver.channel_estimation",
    "phy.crc": "phy.coding.crc",
    "phy.dmrs": "phy.waveform.dmrs",
    "phy.equaliser": "phy.receiver.equaliser",
    "phy.fading": "phy.waveform.fading",
    "phy.lanes": "phy.coding.lanes",
    "phy.mapping": "phy.waveform.mapping",
    "phy.npusch_grant": "phy.waveform.npusch_grant",
    "phy.qpp": "phy.coding.qpp",
    "phy.rate_matching": "phy.coding.rate_matching",
    "phy.sc_fdma": "phy.waveform.sc_fdma",
    "phy.scrambling": "phy.coding.scrambling",
    "phy.slots": "phy.waveform.slots",
    "phy.snr_estimation": "phy.receiver.snr_estimation",
    "phy.soft_bits": "phy.coding.soft_bits",
    "phy.symbol_channel": "phy.simulation.symbol_channel",
    "phy.tail_biting": "phy.coding.tail_biting",
    "phy.threads": "utils.threads",
    "phy.transceiver": "phy.simulation.transceiver",
    "phy.turbo_decoder": "phy.coding.turbo_decoder",
    "phy.turbo_encoder": "phy.coding.turbo_encoder",
    "phy.turbo_trellis": "phy.coding.turbo_trellis",
    "phy.viterbi": "phy.coding.viterbi",
    "picture": "rendering.picture",
    "probing": "experiments.tables.probing",
    "rng": "utils.rng",
    "scenario_files": "scenarios.toml_files",
    "seeds": "scoring.seeds",
    "simulator": ("envs.simulator", "sim.episodes", "links.model"),
    "snr_process": "sim.snr_process",
    "table_link": "links.table_link",
    "timing": "radio.timing",
    "traces": "scenarios.traces",
    "transmission": "radio.transmission",
    "vector_env": "envs.vector",
}


class _Finder(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_moved = fullname.startswith(_ROOT) and fullname.removeprefix(_ROOT) in MOVED
        return ModuleSpec(fullname, self) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        homes = MOVED[module.__name__.removeprefix(_ROOT)]
        if isinstance(homes, str):
            sys.modules[module.__name__] = import_module(_ROOT + homes)  # what `import` hands back
            return
        for home in reversed(homes):  # a module that was split: gather its names, the first home's last
            names = vars(import_module(_ROOT + home))
            vars(module).update({name: names[name] for name in names if not name.startswith("__")})


def install() -> None:
    """Serve the old paths. The finder goes first, since the others would load a moved package's files twice."""
    sys.meta_path.insert(0, _Finder())


def moved_module(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`, so that `nbiot_gym.phy.crc` works with no import of its own."""
    if f"{package}.{name}".removeprefix(_ROOT) not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")
