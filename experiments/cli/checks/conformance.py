"""`nbiot-gym conformance`."""

from typing import Annotated

from typer import Exit, Option

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.workers import Workers


def conformance(
    blocks: Annotated[int, Option(help="Blocks at each SNR.")] = 4000,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    as_json: options.Json = False,
) -> None:
    """Check the 15 NPUSCH requirements of TS 36.104 8.5.1. Exits with 1 if any fails."""
    from nbiot_gym.experiments.link.conformance import check_conformance

    with output.progress("Checking") as on_progress:
        rows = check_conformance(blocks, seed, Workers(workers), on_progress)
    columns: output.Columns = {
        "case": "{case}",
        "NR": "{nr}",
        "SNR (dB)": "{required_snr_db}",
        "throughput [95%]": "{throughput:.1%} [{throughput_ci95[0]:.1%}, {throughput_ci95[1]:.1%}]",
        "margin (dB)": "{margin_db:.1f}",
        "if ideal": "{ideal_margin_db:.1f}",
        "verdict": lambda row: "passed" if row["passed"] else "failed",
    }
    output.show(rows, columns, as_json, "70% throughput is required", seed=seed, blocks=blocks)
    if not all(row["passed"] for row in rows):
        raise Exit(1)
