"""`nbiot-gym precision`."""

from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output


def precision(
    blocks: Annotated[int, Option(help="Blocks at each SNR.")] = 20_000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Measure the SNR that the turbo decoder loses in int8, at 10% and 1% BLER."""
    from nbiot_gym.experiments.link.precision import int8_losses

    with output.progress("Simulating") as on_progress:
        rows = int8_losses(blocks, seed, on_progress)
    columns = {
        "case": "{case}",
        "BLER": "{target_bler:.0%}",
        "SNR (dB)": "{snr_db:.1f}",
        "loss (dB) [95%]": "{loss_db:.3f} [{loss_db_ci95[0]:.3f}, {loss_db_ci95[1]:.3f}]",
    }
    output.show(rows, columns, as_json, "int8 against int16", seed=seed, blocks=blocks)
