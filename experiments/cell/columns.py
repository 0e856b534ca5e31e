"""What the columns of a cell's reports are called, and what they mean."""

from nbiot_gym.experiments.output.columns import Column
from nbiot_gym.scoring.access import MISSED_BY_LEVEL


def _share(heading: str, meaning: str) -> Column:
    return Column(f"{heading} (%)", meaning, 100)


COLUMNS = {
    "policy": Column(
        "policy",
        "What chooses the device, its tones, its coding level and its repetitions, or else steers random access. "
        "SCHEDULER+LINK pairs a rule for the first with a rule for the last two.",
    ),
    "missed": _share(
        "missed",
        "The share of reports that were not whole by their deadline. Lower is better. "
        "Where a policy steers random access, it is the mean of the coverage levels' shares.",
    ),
    "missed_overall": _share("missed overall", "The plain share of all reports. The causes add up to it."),
    **{
        name: _share(
            f"level {level}", f"Missed among the devices whose true coupling loss is that of level {level}."
        )
        for level, name in enumerate(MISSED_BY_LEVEL)
    },
    "wrapper": Column("wrapper", "What the policy played through."),
    "missed_ci95": _share(
        "95% interval",
        "Of the missed share, by a bootstrap over episodes. That of a mean of seeds covers them too.",
    ),
    "versus": Column("versus", "The policy that this one is compared with, on the same episodes."),
    "missed_difference": Column("difference (points)", "The missed share less that of versus.", 100),
    "missed_difference_ci95": Column(
        "its 95% interval", "Of the difference, paired episode by episode.", 100
    ),
    "verdict": Column("verdict", "A win if that interval lies below 0, a loss if above, else a tie."),
    "no_access": _share("no access", "Missed because the device used up its attempts at random access."),
    "block_lost": _share("block lost", "Missed because every transmission of a block failed."),
    "released": _share("released", "Missed because the policy gave the report up."),
    "late": _share("late", "Missed because the deadline came."),
    "out_of_coverage": _share(
        "out of coverage",
        "Of devices beyond the cell's coverage. They count as missed, but a capacity leaves them out.",
    ),
    "late_in_access": _share("late in access", "The part of the late reports whose device never connected."),
    "reward": Column(
        "reward",
        "The mean for a report, which earns 1 if it is delivered at once. In Access-v0, an episode's.",
    ),
    "latency_ms": Column(
        "latency (ms)", "The mean time from arrival to delivery. Missed reports do not count."
    ),
    "access_ms": Column("access (ms)", "The part of the latency that random access takes."),
    "energy_mj": Column("energy (mJ)", "What a device spends on a report, delivered or not."),
    "ru": Column("RUs", "The resource units of a report's data, with repetitions and retransmissions."),
    "transmit_ms": Column("sending (ms)", "How long a device sends for a report."),
    "receive_ms": Column("receiving (ms)", "How long its receiver is on."),
    "uplink_busy": _share(
        "uplink busy", "The share of the tones' time that transmissions took, NPRACH aside."
    ),
    "downlink_busy": _share("downlink busy", "The share of the valid subframes that messages took."),
    "control_taken": _share(
        "control taken",
        "The share of time that messages held the control channel, with ideal control their waits too.",
    ),
    "collided": _share("collided", "The share of preambles that another device sent too."),
    "reports_per_s": Column(
        "capacity (reports/s)",
        "The highest Poisson rate at which at most 1% of reports are missed, in the steady state. "
        "It is 0 if even an idle cell misses more.",
    ),
    "reports_per_s_ci95": Column(
        "95% interval",
        "Of the capacity, by a bootstrap over episodes. That of a mean of seeds covers them too.",
    ),
    "devices": Column(
        "devices", "The capacity times the period in which each device reports once (--every)."
    ),
    "ratio": Column("ratio", "The capacity over that of versus."),
    "ratio_ci95": Column("the ratio's 95% interval", "Paired episode by episode."),
    "reports_per_s_difference": Column("difference (reports/s)", "The capacity less that of versus."),
    "reports_per_s_difference_ci95": Column(
        "its 95% interval", "Of the difference, paired episode by episode."
    ),
    "limited_by": Column(
        "limited by",
        "If an idle cell misses 0.5% or more: the deadline, lost blocks, releases or random access, whichever "
        "takes most. Else the downlink, if a free one carries the overload and more preambles do no better. "
        "Else random access or the uplink, by whether the overload's reports are missed before or after they connect.",
    ),
    "idle_missed": _share("missed when idle", "At 0.01 reports a second, where each device is alone."),
    "overload_missed": _share("missed in overload", "At least 19% above the capacity, and 3% missed."),
    "overload_missed_in_access": _share(
        "in access", "The part of the overload's misses that never connected."
    ),
    "overload_missed_with_free_downlink": _share(
        "with a free downlink", "Missed in that overload if downlink messages are short, and seldom wait."
    ),
    "overload_missed_with_more_preambles": _share(
        "with more preambles",
        "Missed in it with twice the preambles. Tried with simulated control, if a free downlink carries it.",
    ),
    "control_repetitions": Column("control repetitions", "Of a grant to the cell's deepest device."),
}
