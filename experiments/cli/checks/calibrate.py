"""`nbiot-gym calibrate`."""

from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output


def calibrate(
    blocks: Annotated[int, Option(help="Blocks for each case.")] = 10_000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Fit the table link to the bit-true link, and show how well the shipped fit holds."""
    from nbiot_gym.experiments.tables import calibration

    columns = {
        "parameter": "{parameter}",
        "best fit": "{best_fit:g}",
        "shipped": "{shipped:g}",
        "cases": "{cases}",
        "RMS error": "{rms_error:.1%}",
        "largest error": "{largest_error:.1%}",
    }
    output.show(calibration.calibrate(blocks, seed), columns, as_json, seed=seed)
