"""The commands that simulate the radio link."""

import dataclasses
from operator import itemgetter
from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import grouped
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts.control_link import MISSED_TARGET
from nbiot_gym.luts.tbs import NPUSCH_REPETITIONS
from nbiot_gym.utils.checks import check_choice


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


def estimation(
    seed: options.Seed = 0,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Show what channel estimation costs, and plot the SNR estimators against their bounds."""
    from nbiot_gym.experiments.link.estimation import SYMBOLS, estimation_costs, estimator_errors
    from nbiot_gym.experiments.output.figures.estimation import plot_estimators

    folder = results.output_folder(out, "estimation", overwrite)
    rows, errors = estimation_costs(), estimator_errors(seed)
    with results.publishing(
        folder, rows, "estimation", {"command": output.command_line(), "seed": seed}
    ) as draft:
        results.save_rows(draft / "snr-estimators.csv", errors)
        plot_estimators(draft / "snr-estimators", errors, SYMBOLS)
    columns = {"NR": "{nr}"} | {name: f"{{{name}_snr_db:.2f}}" for name in ("paper", "ideal", "dmrs")}
    title = "dB for 10% BLER, I_TBS 1"
    output.show(rows, columns | {"dmrs - paper": "{cost_db:+.2f}"}, as_json, title, out=str(folder))
    output.note(f"The plot is {folder / 'snr-estimators.png'}")


def offsets(
    frequency_offset_hz: Annotated[
        list[float] | None, Option(help="Repeat for more.", show_default="0, 50, 200")
    ] = None,
    segment_ms: Annotated[int | None, Option(help="Send in segments this long.")] = None,
    nr: Annotated[list[int] | None, Option(help="Repetitions. Repeat for more.", show_default="all")] = None,
    blocks: Annotated[int, Option(help="The most blocks at one SNR.")] = 4000,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    as_json: options.Json = False,
) -> None:
    """Measure what a frequency offset and segments cost the uplink, in dB."""
    from nbiot_gym.experiments.link.offsets import BLER, ITBS, TBS, offset_rows

    counts = sorted({check_choice("--nr", count, NPUSCH_REPETITIONS) for count in nr or NPUSCH_REPETITIONS})
    offsets_hz = [*dict.fromkeys(frequency_offset_hz or (0, 50, 200))]
    with output.progress("Measuring curves") as on_progress:
        rows = offset_rows(offsets_hz, segment_ms, counts, blocks, seed, Workers(workers), on_progress)
    columns = {
        "NR": "{nr}",
        "offset (Hz)": "{frequency_offset_hz:g}",
        "SNR (dB)": "{snr_db:.2f}",
        "loss (dB) [95%]": "{loss_db:.2f} [{loss_db_ci95[0]:.2f}, {loss_db_ci95[1]:.2f}]",
    }
    output.show(
        rows, columns, as_json, f"For {BLER:.0%} BLER, {TBS} bits, I_TBS {ITBS}", blocks=blocks, seed=seed
    )


def repetitions(
    coupling_loss: Annotated[
        list[float] | None, Option(metavar="DB", help="Repeat for more.", show_default="144, 154, 164")
    ] = None,
    bler_target: Annotated[
        str, Option(help="The share of messages that may fail, or good, poor or bad.")
    ] = str(MISSED_TARGET),
    standalone_dbm: Annotated[float, Option(help="The power of a standalone carrier.")] = 43,
    in_band_dbm: Annotated[float, Option(help="The power of a carrier inside an LTE one.")] = 35,
    device_dbm: Annotated[float, Option(help="The device's power.")] = 23,
    as_json: options.Json = False,
) -> None:
    """Give the repetitions that each channel needs under fading, by coupling loss."""
    from nbiot_gym.experiments.link.repetitions import repetition_rows

    losses_db = list(dict.fromkeys(coupling_loss or (144, 154, 164)))
    target = options.bler_target_from(bler_target)
    rows = repetition_rows(losses_db, target, standalone_dbm, in_band_dbm, device_dbm)
    if as_json:
        output.print_json(rows, bler_target=target)
        return
    lines = [
        {"channel": channel.upper(), "setup": setup}
        | {
            f"{row['coupling_loss_db']:g} dB": f"{row['repetitions'] or 'none'} at {row['snr_db']:5.1f} dB"
            for row in own
        }
        for (channel, setup), own in grouped(rows, "channel", "setup").items()
    ]
    columns: output.Columns = {heading: itemgetter(heading) for heading in lines[0]}
    output.print_table(lines, columns, f"Repetitions for {100 * target:g}% failures, and the SNR")


COMMANDS = (bler, repetitions, estimation, offsets)
