"""The paper's experiments. Each gives the rows of one figure or table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from nbiot_gym.agents import PAPER_POLICIES, make_policy
from nbiot_gym.experiments.bench.benchmark import run_benchmark
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.bench.learning import learn_online
from nbiot_gym.experiments.output.rows import policy_label
from nbiot_gym.experiments.tables.extract import grants_at
from nbiot_gym.experiments.tables.probing import action_of, conditional_blers, still_failing
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable, Grants, Link
from nbiot_gym.luts.grants import all_cells
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.scenarios.scenario import MODES, Scenario
from nbiot_gym.scoring.playing import episode_batches, play
from nbiot_gym.sim.formulas import expected_ru
from nbiot_gym.sim.observation import Observation

Rows = list[dict[str, Any]]

TBS = 256
SNRS_DB = (-24.0, -20.0, -16.0)
TABLE_II_GRANTS = ((0, 128), (1, 128), (2, 128), (0, 64), (0, 1))
EXTREME_COVERAGE_DB = -10.0
NO_LOSSES = 2.0**-15  # less than one error in the 2**15 blocks of the authors' points
EVOLUTION_POLICIES = ("itbs-nr", "luts")

_EVOLUTION_START = (4, 64)
_TABLE_I_HIGHEST_ITBS = 3
_ONLINE_DEVICES = 1000
_HARQ_BLOCKS = 20_000
_HARQ_TRANSMISSIONS = 8


def paper_table(lut: Path | None) -> tuple[BlerTable, int]:
    """The table to study, and how many grants that `lut` lacks were filled in from the shipped one."""
    shipped = BlerTable.shipped("paper")
    if lut is None:
        return shipped, 0
    given = BlerTable.load(lut, shipped.link)
    given.options(TBS)  # refuses a table with nothing for this size
    return given.filled_from(shipped), int((~given.covers(Grants(shipped.link, TBS))).sum())


@dataclass(frozen=True)
class Study:
    """The paper's set-up on one table.

    Attributes:
        extra_policies: Names or folders that join the comparisons. No claim counts them.
        runs: Episodes for each policy, mode and SNR.
    """

    table: BlerTable
    extra_policies: Sequence[str] = ()
    runs: int = 500
    seed: int = 0
    workers: Workers = Workers()  # noqa: RUF009
    on_progress: Callable[[int, int], None] = lambda done, total: None

    def scenario(self, **fields: Any) -> Scenario:
        """The scenario `paper` on this study's table, with these fields replaced."""
        shipped = self.table is BlerTable.shipped("paper")
        return make_scenario("paper", lut=None if shipped else self.table, **fields)

    @cached_property
    def table_i(self) -> Rows:
        """Transport block sizes in bits: a row for each I_TBS, a column for each number of RUs."""
        link = Link()
        rows: dict[int, dict[str, Any]] = {}
        for cell in all_cells(link):
            if cell.itbs <= _TABLE_I_HIGHEST_ITBS:
                row = rows.setdefault(cell.itbs, {"mcs": link.mcs(cell.itbs), "itbs": cell.itbs})
                row[f"tbs_in_{cell.units}_ru"] = cell.tbs
        return list(rows.values())

    @cached_property
    def table_ii(self) -> Rows:
        """The BLER, QoS class and RUs of the paper's five grants at -24 dB."""
        rows = grants_at(self.table, TBS, SNRS_DB[0], Scenario.bler_target, every_grant=True)
        by_grant = {(row["itbs"], row["nr"]): row for row in rows}
        return [{k: v for k, v in by_grant[grant].items() if k != "selected"} for grant in TABLE_II_GRANTS]

    @cached_property
    def ru_against_snr(self) -> Rows:
        """The steps of LUTS's staircase that begin in extreme coverage."""
        steps = [step for step in self.table.schedule(TBS, "good").rows() if step["meets_target"]]
        steps = [
            step for step, below in zip(steps, [{}, *steps], strict=False) if step["ru"] != below.get("ru")
        ]
        return [
            {key: step[key] for key in ("itbs", "nr", "ru", "from_snr_db")}
            | {"to_snr_db": above["from_snr_db"]}
            for step, above in pairwise(steps)
            if step["from_snr_db"] < EXTREME_COVERAGE_DB
        ]

    @cached_property
    def ru_against_losses(self) -> Rows:
        """The cheapest grant for each tolerated BLER; in acknowledged mode, its RUs by equation 1."""
        rows = []
        for snr_db in SNRS_DB:
            harq_blers = {}
            options = sorted(self.table.options(TBS), key=lambda option: option.ru)
            blers = np.array([option.curve.bler(snr_db) for option in options])
            for percent in range(100):
                meets = blers <= max(percent / 100, NO_LOSSES, blers.min())
                cheapest = options[int(meets.argmax())]
                itbs, nr, ru = cheapest.itbs, cheapest.nr, cheapest.ru
                if (itbs, nr) not in harq_blers:
                    actions = [action_of(itbs, nr)] * _HARQ_TRANSMISSIONS
                    shares = still_failing(self.scenario(snr_db=snr_db), actions, _HARQ_BLOCKS, self.seed)
                    harq_blers[itbs, nr] = conditional_blers(shares)
                grant = {"snr_db": snr_db, "tolerated_bler": percent / 100, "itbs": itbs, "nr": nr}
                rows.append({"mode": "unack", **grant, "ru": ru, "retransmissions_for_99_percent": 0})
                most = int(np.count_nonzero(np.cumprod(harq_blers[itbs, nr]) > 0.01))
                ack_ru = float(expected_ru(ru, harq_blers[itbs, nr]))
                rows.append({"mode": "ack", **grant, "ru": ack_ru, "retransmissions_for_99_percent": most})
        return rows

    @cached_property
    def evolution(self) -> Rows:
        """Each transmission of one run of 20 blocks at -24 dB."""
        rows = []
        for mode in MODES:
            for name in EVOLUTION_POLICIES:
                start: dict[str, Any] = {} if name == "luts" else {"start": _EVOLUTION_START}
                played = play(
                    partial(make_policy, name, **start),
                    self.scenario(mode=mode, blocks=20),
                    episode_batches(1, self.seed, "test")[0],
                )
                block = total_ru = arrived = 0
                for number, (observations, (sent,)) in enumerate(played, 1):
                    block += int(sent["attempt"] == 1)
                    total_ru += int(sent["ru"])
                    arrived += int(sent["ack"])
                    rows.append(
                        {"mode": mode, "policy": name, "transmission": number, "block": block}
                        | {"accumulated_ru": total_ru, "itbs": int(sent["itbs"]), "nr": int(sent["nr"])}
                        | {"bler": float(Observation(observations[0]).bler), "arrived": arrived}
                    )
        return rows

    @cached_property
    def comparison(self) -> Rows:
        """Every policy in both modes at the three SNRs. Deviations are over runs."""
        policies = [Candidate(name, name) for name in dict.fromkeys((*PAPER_POLICIES, *self.extra_policies))]
        scenarios = [self.scenario(mode=mode, snr_db=snr_db) for mode in MODES for snr_db in SNRS_DB]
        return [
            {
                "mode": entry.scenario.mode,
                "snr_db": entry.scenario.snr_db,
                "policy": policy_label(entry.key),
                "loss_rate": entry.score.loss_rate,
                "loss_rate_ci95": list(entry.score.ci95("lost")),
                "ru_per_block": entry.score.ru_per_block,
                "ru_per_block_ci95": list(entry.score.ci95("ru")),
                "ru_per_block_deviation": float(entry.score.episodes["ru"].std()),
                "performance": entry.score.performance,
            }
            for entry in run_benchmark(
                policies, scenarios, self.runs, self.seed, self.workers, self.on_progress
            )
        ]

    @cached_property
    def online_convergence(self) -> Rows:
        """Algorithm 4 from an empty table, and its pragmatic variant from one that is 2 dB optimistic."""
        scenario = self.scenario(snr_db=(SNRS_DB[0], SNRS_DB[-1]), mode="unack", blocks=20)
        starts = {"empty table": None, "table 2 dB optimistic": self.table.shifted(-2)}
        return [
            {"start": start, **row}
            for start, lut in starts.items()
            for row in learn_online(scenario, _ONLINE_DEVICES, self.seed, lut)[1]
        ]
