"""The commands that check the project against the standard, the paper and its peers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row, grouped
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable
from nbiot_gym.luts.control_link import CONTROL_CHANNELS, MISSED_TARGET
from nbiot_gym.utils.checks import check_integer, check_seed


def reproduce(
    extra_policies: Annotated[
        list[str] | None, Option("--with", help="A policy to add to the comparisons. Repeat for more.")
    ] = None,
    lut: options.Lut = None,
    runs: Annotated[int, Option(min=1, help="Runs of 500 blocks for each policy, mode and SNR.")] = 500,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Redraw the paper's figures and tables, and judge its claims."""
    from nbiot_gym.experiments.paper.claims import judge
    from nbiot_gym.experiments.paper.study import Study, paper_table
    from nbiot_gym.scoring import MAX_EPISODES

    runs, seed = check_integer("--runs", runs, 1, MAX_EPISODES), check_seed(seed)
    table, filled = paper_table(lut)
    if filled:
        total = len(BlerTable.shipped("paper").curves)
        output.warn(f"{lut} lacks {filled} of {total} grants. The shipped table fills those gaps.")
    folder = results.output_folder(out, "reproduce", overwrite)
    with output.progress("Running the paper's experiments") as on_progress:
        study = Study(table, extra_policies or (), runs, seed, Workers(workers), on_progress)
        rows = judge(study)
    from nbiot_gym.experiments.paper.figures import write_figures  # Matplotlib would delay a refusal

    made_by = {"seed": seed, "runs": runs, "table": table.name, "grants_filled_from_shipped": filled}
    with results.publishing(
        folder, rows, "the paper's claims", {"command": output.command_line(), **made_by}
    ) as draft:
        write_figures(study, draft)
    columns: output.Columns = {
        "claim": "{claim}",
        "rule": "{rule}",
        "paper": "{paper:.5g}",
        "measured": "{measured:.4g}",
        "verdict": lambda row: "holds" if row["holds"] else "fails",
    }
    output.show(rows, columns, as_json, None, **made_by, out=str(folder))
    output.note(
        f"{sum(row['holds'] for row in rows)} of {len(rows)} claims hold. The report is {folder / 'report.html'}"
    )


def _print_conformance(rows: Sequence[Row]) -> None:
    """The table of one channel, with the columns that apply to it."""
    figures = {
        "throughput": (
            "throughput [95%]",
            "{throughput:.1%} [{throughput_ci95[0]:.1%}, {throughput_ci95[1]:.1%}]",
        ),
        "missed": ("missed [95%]", "{missed:.2%} [{missed_ci95[0]:.2%}, {missed_ci95[1]:.2%}]"),
        "false_alarms": (
            "false alarms [95%]",
            "{false_alarms:.3%} [{false_alarms_ci95[0]:.3%}, {false_alarms_ci95[1]:.3%}]",
        ),
        "margin_db": ("margin (dB)", "{margin_db:.1f}"),
        "ideal_margin_db": ("if ideal", "{ideal_margin_db:.1f}"),
    }
    columns: output.Columns = {
        "case": "{case}",
        "NR": "{nr}",
        "SNR (dB)": "{required_snr_db}",
        **dict(column for key, column in figures.items() if rows[0][key] is not None),
        "verdict": lambda row: "passed" if row["passed"] else "failed",
    }
    channel, demand = rows[0]["channel"], "70% throughput is required"
    if channel in CONTROL_CHANNELS:
        alarms = CONTROL_CHANNELS[channel].false_alarms
        demand = f"at most {MISSED_TARGET:.0%} missed" + (
            f", and {100 * alarms:g}% false alarms" if alarms else ""
        )
    output.print_table(rows, columns, f"{channel.upper()}: {demand}")


def conformance(
    blocks: Annotated[
        int, Option(help="Blocks at each SNR. A control channel gets twice as many messages.")
    ] = 4000,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    as_json: options.Json = False,
    channel: Annotated[str, Option(help="npusch, npdcch, npdsch, nprach, ack or all.")] = "npusch",
) -> None:
    """Check a channel against the requirements of TS 36.104 8.5 or TS 36.101 8.12. Exits with 1 if any fails."""
    from nbiot_gym.experiments.link.conformance import check_conformance, is_in_doubt

    with output.progress("Checking") as on_progress:
        rows = check_conformance(blocks, seed, Workers(workers), on_progress, channel)
    if doubtful := sum(map(is_in_doubt, rows)):
        output.warn(f"The verdict on {doubtful} of {len(rows)} is within the sampling error. Raise --blocks.")
    if as_json:
        output.print_json(rows, seed=seed, blocks=blocks)
    else:
        for own in grouped(rows, "channel").values():
            _print_conformance(own)
    if not all(row["passed"] for row in rows):
        raise Exit(1)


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


def speed(
    only: Annotated[
        list[str] | None,
        Option(help="Rows by name, such as single,vector. May be repeated.", show_default="all"),
    ] = None,
    repeats: Annotated[int, Option(help="Measurements behind each median.")] = 7,
    release: Annotated[
        Path | None,
        Option(help="A checkout of a release, whose decoder and training are measured in turn with ours."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure speed and memory as ratios to peers, on an idle machine. Needs the extra `benchmark`."""
    from nbiot_gym.experiments.speed.rows import measure, processor

    names = [name.strip() for given in only or () for name in given.split(",")]
    with output.progress("Measuring") as on_progress:
        rows = measure(names, repeats, on_progress, release and release.expanduser())
    columns: output.Columns = {
        "name": "{name}",
        "work": "{work}",
        "peer": "{peer}",
        "ours": "{ours:.3g} {unit}",
        "peer's": "{peers:.3g}",
        "ratio": lambda row: f"{row['ratio']:,.{0 if row['ratio'] > 50 else 2}f}",
        "target": lambda row: (
            f"{'<=' if row['is_ceiling'] else '>='} {row['target']:g}" if row["target"] else ""
        ),
        "verdict": lambda row: {True: "holds", False: "missed", None: ""}[row["holds"]],
    }
    output.show(rows, columns, as_json, processor(), processor=processor())


COMMANDS = (reproduce, conformance, precision, calibrate, speed)
