"""LENA-NB, the NB-IoT module of ns-3 from TU Dortmund (commit 709a3300), in its own cell.

The figures are from our runs of it, with Msg3 sized for the device's level and two invalid memory reads mended.
"""

import numpy as np

from nbiot_gym.agents import make_policy
from nbiot_gym.cell import CELL_SCENARIOS, CellEnv, CellScenario, Modem
from nbiot_gym.cell.settings.nprach import place_resources
from nbiot_gym.experiments.cell.validation.comparing import ALONE, POLICY, compared, latencies_ms, reports_of
from nbiot_gym.experiments.output.rows import Row

SOURCE = "LENA-NB"
LONE_MS = {130: 337, 140: 339, 144: 315, 154: 1040, 164: 7524}  # median latency by coupling loss
LONE_EARLY_MS = {130: 217, 140: 217, 144: 217, 154: 617, 164: 4185}
WITHIN_10_S = {2: (1.0, 1.0), 4: (0.965, 0.9), 6: (0.9425, 1.0)}  # by reports a second: of all, and at 164 dB
STEPS = ("preambles", "msg2 grant", "msg2", "msg3", "msg4 grant", "msg4", "ack", "data grant", "data")
# By coupling loss, when each step ends, in ms from the start of the preamble.
ENDS_MS = {
    144: (7, 18, 28, 42, 51, 57, 85, 92, 149),
    164: (205, 1632, 1641, 1781, 3682, 3774, 3802, 5728, 6508),
}
_CORE_MS = 4  # its latency includes this after the last uplink subframe
_TOLERANCE = 0.3
_SHARE_TOLERANCE = 0.05
_LOSSES_DB = 16 * (140,) + 3 * (154,) + (164,)  # under load
_TIMELINES = 200
# It starts all levels together and uses every occasion. By TS 36.321 5.1.2, level 0 then loses half of its own.
_OWN_START_MS = 256

# Its settings, and none of its faults: messages take their real time, can fail, and keep to the standard's timers.
CELL = CELL_SCENARIOS["meters"].replace(
    name="lena",
    blocks=1,
    tbs=8 * 77,
    bler_target=0.1,
    diversity_gain_db=0,
    implementation_loss_db=0,
    control="simulated",
    signalling="connection",
    inactivity_s=0.04,
    level_edges_db=(147.7, 159.7),
    preamble_format=1,
    nprach_period_ms=(320, 640, 2560),
    nprach_start_ms=(16, 32, 128),  # each level keeps all its occasions, as there: see `_OWN_START_MS`
    nprach_repetitions=(1, 8, 32),
    nprach_offset=(36, 24, 12),
    r_max=(8, 64, 512),
    search_space_factor=(2, 1.5, 4),
    response_window_periods=(10, 8, 8),
    backoff_ms=0,
    modem=Modem(
        transmit_mw=589,
        amplifier_mw_per_mw=0,
        receive_mw=80,
        wait_mw=3.1,
        wake_ms=5,  # it is synchronised, and waits up to 10 ms for the MIB
        synchronise_ms=0,
        system_information_ms=0,
    ),
)


def _around(theirs: float) -> tuple[float, float]:
    return round(theirs * (1 - _TOLERANCE), 3), round(theirs * (1 + _TOLERANCE), 3)


def _lone_rows(cell: CellScenario, quantity: str, theirs_ms: dict[int, int], seeds: range) -> list[Row]:
    found = []
    for loss_db, latency_ms in theirs_ms.items():
        ours_ms = latencies_ms(reports_of(cell.replace(**ALONE, coupling_loss_db=loss_db), seeds)[:, 0])
        found.append(
            compared(SOURCE, f"{loss_db} dB", quantity, ours_ms + _CORE_MS, latency_ms, _around(latency_ms))
        )
    return found


def rows(seeds: range) -> list[Row]:
    """A latency must be its own within 30%, and a share within 5 points. A load has 400 reports, as its runs do."""
    early = CELL.replace(signalling="early-data", inactivity_s=0)
    found = _lone_rows(CELL, "latency_ms", LONE_MS, seeds)
    together = CELL.replace(nprach_start_ms=_OWN_START_MS)
    found += _lone_rows(together, "latency_ms with its start times", LONE_MS, seeds)
    found += _lone_rows(early, "latency_ms with early data", LONE_EARLY_MS, seeds)
    for rate_per_s, (share, deepest_share) in WITHIN_10_S.items():
        loaded = CELL.replace(coupling_losses_db=_LOSSES_DB, rate_per_s=rate_per_s, deadline_s=40)
        reports, case = reports_of(loaded, seeds[: len(seeds) // 16]), f"{rate_per_s} a second"
        is_in_time, is_deepest = (
            latencies_ms(reports) <= 10_000,
            reports["coupling_loss_db"] == max(_LOSSES_DB),
        )
        allowed = (round(share - _SHARE_TOLERANCE, 4), min(round(share + _SHARE_TOLERANCE, 4), 1.0))
        deepest = (is_in_time & is_deepest).sum(axis=1) / is_deepest.sum(axis=1)
        found += [
            compared(SOURCE, case, "share within 10 s", is_in_time.mean(axis=1), share, allowed, np.mean),
            compared(SOURCE, case, "share within 10 s at 164 dB", deepest, deepest_share, None, np.mean),
        ]
    return found


def timeline_rows(seeds: range) -> list[Row]:
    """The time from the end of one step to the end of the next: theirs, and our median.

    The first is the wait for NPRACH. Theirs is what its median latency leaves.
    """
    found: list[Row] = []
    for loss_db, ends_ms in ENDS_MS.items():
        theirs_ms = (LONE_MS[loss_db] - _CORE_MS - ends_ms[-1], *np.diff(ends_ms, prepend=0).tolist())
        ours_ms = np.median(
            _durations_ms(CELL.replace(**ALONE, coupling_loss_db=loss_db), seeds[:_TIMELINES]), axis=0
        )
        found += [
            {"coupling_loss_db": loss_db, "step": step, "ours_ms": float(ours), "theirs_ms": theirs}
            for step, ours, theirs in zip(("wait", *STEPS), ours_ms, theirs_ms, strict=True)
        ]
    return found


def _durations_ms(cell: CellScenario, seeds: range) -> list[list[int]]:
    """Of each step, in the episodes that delivered their report. A step ends with its last message before the next."""
    env = CellEnv(cell, log_events=True)
    policy, resources, found = make_policy(POLICY, env), place_resources(cell), []
    for seed in seeds:
        observation, ended = env.reset(seed=seed)[0], False
        while not ended:
            observation, _, ended, _, _ = env.step(policy.predict(observation)[0])
        (report,), events = env.reports(), env.events()
        if report["fate"] == "delivered":
            ends_ms = [report["end_ms"]]
            for step in reversed(STEPS[1:-1]):
                ends_ms.append(
                    events["end_ms"][(events["message"] == step) & (events["end_ms"] <= ends_ms[-1])].max()
                )
            start_ms = report["preamble_ms"]
            ends_ms += [start_ms + resources[report["level"]].length_ms, start_ms, report["arrival_ms"]]
            found.append(np.diff(ends_ms[::-1]).tolist())
    return found
