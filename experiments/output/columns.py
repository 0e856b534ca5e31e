"""What each column of a report is called, and what it means."""

from typing import NamedTuple


class Column(NamedTuple):
    """A column's heading and definition. Its values are shown multiplied by `scale`."""

    heading: str
    meaning: str
    scale: float = 1


COLUMNS = {
    "policy": Column(
        "policy",
        "The rule that chooses each grant: a coding level (I_TBS) and a number of repetitions (NR). "
        "One marked (bound) reads the true SNR, which no base station can, so it is no competitor.",
    ),
    "cost": Column(
        "cost",
        "A block's resource units in multiples of the Shannon limit, the fewest that any code could need, "
        "plus penalties for its grants and its loss. Lower is better.",
    ),
    "cost_ci95": Column(
        "95% interval", "Of the cost, by a bootstrap over episodes. That of a mean of seeds covers them too."
    ),
    "versus": Column("versus", "The policy that the difference and the verdict refer to."),
    "cost_difference": Column(
        "difference",
        "The cost less that of the policy under versus, on the same episodes. Negative is better.",
    ),
    "cost_difference_ci95": Column("its 95% interval", "Of the difference, paired episode by episode."),
    "verdict": Column(
        "verdict",
        "A win if that interval lies below 0, a loss if above, else a tie. The reference and a bound get none.",
    ),
    "loss_rate": Column(
        "lost (%)",
        "The share of blocks that were never delivered. In the mode ack a failed block can be sent again; "
        "in unack it cannot.",
        100,
    ),
    "ru_per_block": Column(
        "RUs a block",
        "Resource units, the shares of time and frequency that a block took, with all repetitions and "
        "retransmissions. On the downlink, subframes.",
    ),
    "performance": Column("P", "(1 - the share lost)² / RUs a block. Higher is better."),
    "transmissions_per_block": Column("sent a block", "Transmissions of a block, the first included."),
    "latency_ms": Column("latency (ms)", "The mean time to delivery. Lost blocks do not count."),
    "latency_p95_ms": Column("95th percentile (ms)", "The latency that 95% of delivered blocks stay within."),
    "energy_mj": Column("energy (mJ)", "What the device spends on a block: sending, receiving and waiting."),
    "blocks_per_hour": Column(
        "blocks an hour", "Delivered by a full 180 kHz carrier, with nothing set aside for access or control."
    ),
    "block_ms": Column("ms a block", "The mean time until the next block can be granted, delivered or not."),
    "delivered_block_ms": Column(
        "ms a delivered block",
        "All the time over the blocks delivered, so that giving a block up saves nothing.",
    ),
    "delivered_block_ms_ci95": Column("95% interval of that time", "By a bootstrap over episodes."),
    "delivered_block_ms_versus": Column(
        "versus, in time", "The policy that the difference in time refers to."
    ),
    "delivered_block_ms_difference": Column(
        "difference in time (ms)", "The time a delivered block less that policy's. Negative is better."
    ),
    "delivered_block_ms_difference_ci95": Column("its 95% interval (ms)", "Paired episode by episode."),
    "mean_return": Column("mean return", "An episode's sum of rewards. Higher is better."),
    "wrapper": Column("wrapper", "The wrapper of the environment that the policy played through."),
    "snr_db": Column("SNR (dB)", "The middle of a bin of the true signal-to-noise ratio."),
    "blocks": Column("blocks", "How many blocks fell into the bin."),
    "runs": Column(
        "runs", "How many runs the row stands for: trainings of one recipe, each with its own seed."
    ),
    "cost_iqm": Column("interquartile mean of the cost", "The mean over the middle half of the runs."),
    "cost_iqm_ci95": Column(
        "95% interval over seeds", "Of the interquartile mean, by a bootstrap over the runs."
    ),
    "cost_best": Column("best run", "The lowest cost of a run."),
    "cost_worst": Column("worst run", "The highest cost of a run."),
    "too_few_seeds": Column(
        "too few seeds to trust the interval", "If yes, the interquartile mean's interval is too narrow."
    ),
    "seeds": Column("seeds", "The runs' training seeds."),
    "claim": Column("claim", "What the paper states."),
    "rule": Column("rule", "What the measured value must satisfy for the claim to hold."),
    "paper": Column("paper", "The paper's value."),
    "measured": Column("measured", "This run's value."),
    "holds": Column("holds", "Whether the measured value satisfies the rule."),
    "nr": Column("NR", "Repetitions of a block of 256 bits at I_TBS 1."),
    "paper_snr_db": Column("paper (dB)", "The SNR at which the paper's receiver loses 10% of the blocks."),
    "ideal_snr_db": Column("ideal (dB)", "The same for the default receiver, when it knows the channel."),
    "dmrs_snr_db": Column("DMRS (dB)", "The same when it estimates the channel from pilots (DMRS)."),
    "cost_db": Column("DMRS - paper (dB)", "The SNR needed with pilots, less that of the paper's receiver."),
}
