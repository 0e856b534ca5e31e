"""`nbiot-gym bler`."""

import dataclasses
from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output


@options.takes_link_flags
def bler(
    tbs: options.Tbs = 256,
    itbs: Annotated[int, Option(help="Coding level.")] = 1,
    nr: Annotated[int, Option(help="Repetitions.")] = 128,
    snr: Annotated[
        list[float] | None, Option(help="Es/N0 in dB. Repeat for a curve.", show_default="-24")
    ] = None,
    blocks: Annotated[int, Option(help="Blocks to simulate at each SNR.")] = 10_000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    precision: Annotated[
        str, Option(help="The turbo decoder's integers: int16, or the faster int8.")
    ] = "int16",
    *,
    link_flags: options.Flags,
) -> None:
    """Simulate one grant's BLER on the bit-true link."""
    from nbiot_gym.experiments.link.bler_curve import bler_rows

    link = options.link_from(link_flags)
    rows = bler_rows(link, tbs, itbs, nr, snr or [-24.0], blocks, seed, precision)
    columns = {
        "SNR (dB)": "{snr_db:g}",
        "errors": "{errors:,}",
        "blocks": "{blocks:,}",
        "BLER": "{bler:.3g}",
        "95% interval": "{bler_ci95[0]:.3g} to {bler_ci95[1]:.3g}",
    }
    output.show(
        rows,
        columns,
        as_json,
        f"{tbs} bits, I_TBS {itbs}, NR {nr}",
        seed=seed,
        precision=precision,
        link=dataclasses.asdict(link),
    )
