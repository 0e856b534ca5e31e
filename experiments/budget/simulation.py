"""A device alone in a cell: each episode is one report, with its random access and its grants."""

import contextlib
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nbiot_gym.agents.registry import CELL_POLICIES, POLICIES
from nbiot_gym.agents.sources import policy_for
from nbiot_gym.cell.envs.scheduling import CellVectorEnv
from nbiot_gym.cell.settings.budget import uplink_snr_db
from nbiot_gym.cell.settings.carrier import MAX_COUPLING_LOSS_DB
from nbiot_gym.cell.settings.checks import MAX_DEADLINE_S
from nbiot_gym.cell.settings.messages import control_repetitions
from nbiot_gym.cell.settings.scenario import CELL_SCENARIOS, CellScenario
from nbiot_gym.cell.settings.tables import make_tables
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.scoring import bootstrap_ci95, score_batch
from nbiot_gym.scoring.cell import CAUSES, CellScore
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError, check_integer, check_number, check_seed
from nbiot_gym.utils.statistics import proportion_interval

DEFAULT_POLICIES = ("luts", "olla", "ppo-general")
MAX_EPISODES = 100_000
_FEWEST_FOR_AN_INTERVAL = 30  # delivered reports
_NOTABLE_MISSED = 0.01
_TRIAL_REPORTS = 32
_SURE_ERRORS = 5  # standard errors
# Arrivals this far apart fall evenly over NPRACH's period.
_RATE_PER_S = 0.01
_FIXED_FIELDS = {
    "--coupling-loss sets it": (
        "coupling_loss_db",
        "coupling_loss_normal_db",
        "coupling_losses_db",
        "rsrp_dbm",
    ),
    "--bytes, --header-bytes and --block-bytes set it": ("blocks", "tbs"),
    "it does nothing for a lone device": (
        "name",
        "reports",
        "rate_per_s",
        "devices",
        "traffic",
        "duration_s",
        "burst_s",
        "burst_reports",
        "burst_start_s",
        "arrivals_s",
        "energy_penalty",
        "reward",
    ),
}


def lone_cell(device: Device, base: CellScenario, /, **fields: Any) -> CellScenario:
    """A cell's carrier with this device alone on it. `fields` are further ones of `CellScenario`."""
    check_number("--coupling-loss (dB)", device.coupling_loss_db, 0, MAX_COUPLING_LOSS_DB)
    for reason, names in _FIXED_FIELDS.items():
        for name in names:
            if name in fields:
                raise InputError(f"A budget takes no field {name}: {reason}. Leave it out.")
    if base.traffic:
        warnings.warn(
            f"A budget is for the one device of --bytes and --every, and not for the traffic of {base.name}. "
            "For that, use nbiot-gym plan.",
            stacklevel=1,
        )
    cell = base.replace(
        **dict.fromkeys(("duration_s", "burst_s", "burst_reports", "arrivals_s", "devices", "traffic")),
        **dict.fromkeys(("coupling_loss_normal_db", "coupling_losses_db", "rsrp_dbm")),
        reports=1,
        rate_per_s=_RATE_PER_S,
        deadline_s=MAX_DEADLINE_S,
        coupling_loss_db=device.coupling_loss_db,
        blocks=device.blocks,
        tbs=8 * device.bytes_per_block,
    ).replace(**fields)
    cell.check_suits_a_scheduler()
    cell.check_has_no_range("A budget")
    make_tables(cell)  # which refuses settings that do not go together
    return cell


def default_cell(device: Device, /, **fields: Any) -> CellScenario:
    """`lone_cell` in `town`. Or, with a warning, in `meters`, for fields that suit only an ideal cell."""
    try:
        return lone_cell(device, CELL_SCENARIOS["town"], **fields)
    except InputError as error:
        with contextlib.suppress(InputError):
            cell = lone_cell(device, CELL_SCENARIOS["meters"], **fields)
            warnings.warn(
                f"This is the ideal cell meters, since town does not take these fields: {error} To choose the "
                "cell, give --scenario.",
                stacklevel=1,
            )
            return cell
        raise


def budget_rows(
    device: Device, cell: CellScenario, policies: Sequence[str], episodes: int, seed: int
) -> list[Row]:
    """A row for each policy, on the same reports.

    A missed report counts as sent again, so `energy_mj` is all the energy over the reports delivered. Otherwise a
    policy that loses its reports cheaply would seem to save the battery. What needs a delivery is None without one.

    Args:
        cell: What `lone_cell` gives for the device.
        policies: Link policies, or those of a cell.
    """
    check_integer("--episodes", episodes, 1, MAX_EPISODES)
    seeds = range(check_seed(seed), seed + episodes)
    link = {
        "snr_db": float(uplink_snr_db(cell, device.coupling_loss_db)),
        "control_repetitions": control_repetitions(cell, device.coupling_loss_db),
    }
    if cell.inactivity_s >= 3600 * device.every_hours:
        raise InputError(
            f"With inactivity_s={cell.inactivity_s:g}, the device is still connected when its next report is due. "
            "Raise --every, or lower inactivity_s."
        )
    may_overlap = 3600 * device.every_hours < cell.most("deadline_s")
    makers = {}
    for name in policies:
        makers[name] = _maker(name, cell)
        if may_overlap and episodes > _TRIAL_REPORTS:
            _try_period(device, name, score_batch(makers[name], cell, seeds[:_TRIAL_REPORTS]))
    rows: list[Row] = []
    for name, maker in makers.items():
        row = {"policy": name, **link, **_figures(device, score_batch(maker, cell, seeds))}
        _check_period(device, name, row["latency_ms"])
        _warn_of_misses(row, cell)
        rows.append(row)
    return rows


def _maker(name: str, cell: CellScenario) -> Callable[[CellVectorEnv], Any]:
    """The policy is made for the losses of `meters`: a range of this device's alone would tell it the true SNR."""
    could_be_a_cells = "+" in name or name in CELL_POLICIES
    is_link = name in POLICIES or not could_be_a_cells or ("+" in name and files.expanded(name).exists())
    losses_db = (*CellScenario().loss_range_db, *cell.loss_range_db)
    envs = CellVectorEnv(1, cell.replace(coupling_loss_db=(min(losses_db), max(losses_db))))
    policy = policy_for(f"oldest+{name}" if is_link else name, envs)
    return lambda _: policy


def _figures(device: Device, score: CellScore) -> Row:
    reports, means = score.episodes, score.means()
    delivered = reports["missed"] == 0
    row: dict[str, Any] = dict.fromkeys(
        [f"{name}{end}" for name in ("latency_ms", "energy_mj", "battery_years") for end in ("", "_ci95")]
    )
    row |= {
        "latency_p95_ms": None,
        **{name: means[name] for name in ("access_ms", "transmit_ms", "receive_ms")},
        "attempt_energy_mj": means["energy_mj"],
        "missed": score.missed,
        "missed_ci95": [float(end) for end in proportion_interval((~delivered).sum(), len(reports))],
    } | {cause: means[cause] for cause in CAUSES}
    if not delivered.any():
        return row
    latencies_ms = reports["latency_ms"][delivered]
    energy_mj = float(reports["energy_mj"].sum() / delivered.sum())
    row |= {
        "latency_ms": means["latency_ms"],
        "latency_p95_ms": float(np.quantile(latencies_ms, 0.95)),
        "energy_mj": energy_mj,
        "battery_years": device.battery_years(energy_mj),
    }
    if delivered.sum() >= _FEWEST_FOR_AN_INTERVAL:
        # The ratio, made linear around its estimate, is a mean over reports (the delta method).
        low_mj, high_mj = bootstrap_ci95(
            energy_mj + (reports["energy_mj"] - energy_mj * delivered) / delivered.mean()
        )
        row |= {
            "latency_ms_ci95": list(bootstrap_ci95(latencies_ms)),
            "energy_mj_ci95": [low_mj, high_mj],
            "battery_years_ci95": [device.battery_years(high_mj), device.battery_years(low_mj)],
        }
    return row


def _try_period(device: Device, policy: str, trial: CellScore) -> None:
    """Refuse at once a period that a few reports show to be surely too short."""
    latencies_ms = trial.episodes["latency_ms"][trial.episodes["missed"] == 0]
    if 2 * len(latencies_ms) >= _TRIAL_REPORTS:
        error_ms = latencies_ms.std(ddof=1) / math.sqrt(len(latencies_ms))
        _check_period(device, policy, latencies_ms.mean(), _SURE_ERRORS * error_ms)


def _check_period(device: Device, policy: str, latency_ms: float | None, doubt_ms: float = 0) -> None:
    if latency_ms is not None and latency_ms - doubt_ms > 3.6e6 * device.every_hours:
        raise InputError(
            f"With {policy} a report takes {latency_ms / 1000:,.1f} s, but the next is due after "
            f"{3600 * device.every_hours:,.1f} s. Raise --every, or lower --bytes or --coupling-loss."
        )


def _warn_of_misses(row: Row, cell: CellScenario) -> None:
    if row["missed"] <= _NOTABLE_MISSED:
        return
    words = {"late": f"later than {cell.deadline_s:g} s"}
    causes = ", ".join(
        f"{words.get(cause, cause.replace('_', ' '))} {row[cause]:.1%}" for cause in CAUSES if row[cause]
    )
    effect = (
        "so it has no latency and no battery life"
        if row["energy_mj"] is None
        else "which its latency leaves out and its energy counts as sent again"
    )
    warnings.warn(
        f"{row['policy']} misses {row['missed']:.1%} of the reports ({causes}), {effect}.", stacklevel=1
    )
