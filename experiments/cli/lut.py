"""`nbiot-gym lut`."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.tables import table_build
from nbiot_gym.experiments.tables.extract import grants_at
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable, ControlTable, LearnedTable, Link, learned, shipped, table_export
from nbiot_gym.luts.control_link import MISSED_TARGET, ControlLink
from nbiot_gym.luts.formats import table_files
from nbiot_gym.luts.learned import ROW_WIDTH_DB
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError, check_snr_db
from nbiot_gym.utils.claims import hold, writing_file

app = Typer(no_args_is_help=True, help="Build, learn, show, import and export BLER tables.")

_TBS = 256
_PREFIX = "nbiot"

TableFile = Annotated[Path | None, Argument(help="The table.", show_default="the shipped one")]
SameAsFile = Annotated[Path | None, Option(help="The same as FILE.")]
Tbs = Annotated[int | None, Option(help="Payload bits.", show_default=str(_TBS))]


def _one_of(file: Path | None, lut: Path | None) -> Path | None:
    if file and lut:
        raise InputError("The table is given twice. Give FILE or --lut.")
    return file or lut


def _open(file: Path | None, link_flags: options.Flags, tbs: int) -> BlerTable:
    if not file:
        return BlerTable.for_link(options.link_from(link_flags), None, tbs)
    control, is_stored = link_flags.get("control"), table_files.is_stored(file)
    if control and not is_stored:
        raise InputError(
            "A control channel's table loads only from .npz or .json. For data, leave --control out."
        )
    table = BlerTable.load(file, None if is_stored else options.link_from(link_flags))
    held = table.link.control if isinstance(table.link, ControlLink) else "a data channel"
    if control not in (None, held):
        raise InputError(f"{file} is for {held}, not {control}. Leave --control out.")
    if differences := table.link.differences(options.link_from(link_flags, table.link)):
        raise InputError(f"{file} is for another link ({differences}). Leave the link's flags out.")
    return table


def _refuse_for_control(link: Link, **given: object) -> None:
    """For the options that choose among grants, where None stands for one that was left out."""
    for name, value in given.items():
        if isinstance(link, ControlLink) and value is not None:
            flag = options.flag_of(name)
            raise InputError(
                f"{flag} is for data: {link.control} has one message and no grants. Leave it out."
            )


def _show_written(table: BlerTable, out: Path, as_json: bool) -> None:
    points = sum(len(curve.snr_db) for curve in table.curves.values())
    rows = [{"out": str(out), "curves": len(table.curves), "points": points, "digest": table.digest}]
    output.show(
        rows, {"file": "{out}", "curves": "{curves}", "points": "{points:,}", "digest": "{digest}"}, as_json
    )


@app.command()
@options.takes_table_flags
def build(
    tbs: Annotated[
        list[int] | None, Option(help="Payload bits. Repeat for more.", show_default="256")
    ] = None,
    all_sizes: Annotated[bool, Option("--all-sizes", help="Every size of the standard's table.")] = False,
    max_blocks: Annotated[int, Option(help="The most blocks at one SNR.")] = table_build.DEFAULT_MAX_BLOCKS,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: Annotated[Path | None, Option(help="The .npz file.", show_default="named after the link")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    itbs: Annotated[
        list[int] | None, Option(help="Only this coding level. Repeat for more.", show_default="all")
    ] = None,
    *,
    link_flags: options.Flags,
) -> None:
    """Measure a table on the bit-true link. The same line resumes it; more blocks or sizes extend it."""
    if all_sizes and tbs:
        raise InputError("--all-sizes covers every --tbs. Give one of the two.")
    link = options.link_from(link_flags)
    _refuse_for_control(link, tbs=tbs, all_sizes=all_sizes or None, itbs=itbs)
    out = hold(writing_file(out or Path(shipped.file_name(link)), overwrite=True))
    payloads = None if all_sizes else tbs or [256]
    with output.progress("Measuring curves") as on_progress:
        table = table_build.build_table(
            out,
            link,
            payloads,
            max_blocks,
            seed,
            Workers(workers, scheduler),
            overwrite,
            on_progress,
            itbs or (),
        )
    _show_written(table, out, as_json)


@app.command()
def learn(
    scenario: Annotated[str, Option(help=options.SCENARIO_HELP)] = "awgn",
    fields: options.Fields = None,
    start: Annotated[
        Path | None, Option(help="A table to start from and correct.", show_default="none")
    ] = None,
    devices: Annotated[int, Option(help="Episodes to learn from.")] = 1000,
    seed: options.Seed = 0,
    out: Annotated[Path, Option(help="The .npz file.")] = Path("learned.npz"),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Learn a table from ACKs with luts-online, the paper's algorithm 4."""
    from nbiot_gym.experiments.bench.learning import learn_online

    table_files.check_suffix(out)
    out = hold(writing_file(out, overwrite))
    played = options.scenario_from(scenario, fields)
    options.warn_of_unused(fields, ("reward", "loss_penalty", "grant_penalty"), "the table learns from ACKs")
    table, _ = learn_online(played, devices, seed, start)
    table.made_by = {"command": output.command_line(), "seed": seed}
    table.save(out, overwrite)
    _show_learned(table, None, as_json)
    output.note(f"The learned table is {out}")


_GRANT_COLUMNS = {"I_TBS": "{itbs}", "NR": "{nr}", "RUs": "{ru}"}
_KEY_COLUMNS = {"TBS (bits)": "{tbs}", "SNR (dB)": "{snr_db:g}"}


def _show_learned(table: LearnedTable, snr_db: float | None, as_json: bool) -> None:
    rows = [row for row in table.rows() if snr_db is None or abs(row["snr_db"] - snr_db) <= ROW_WIDTH_DB / 2]
    columns = _KEY_COLUMNS | _GRANT_COLUMNS | {"failed": "{errors:,}", "of blocks": "{blocks:,}"}
    output.show(
        rows, columns, as_json, f"Learned for BLER target {table.bler_target:g}", made_by=table.made_by
    )
    if not rows:
        output.note("No grant has been admitted here yet. Learn from more devices, at this SNR.")


@app.command()
@options.takes_table_flags
def show(
    file: TableFile = None,
    lut: SameAsFile = None,
    tbs: Tbs = None,
    snr: Annotated[float | None, Option(help="List the grants at this SNR in dB, with their QoS.")] = None,
    every_grant: Annotated[
        bool, Option("--all", help="With --snr, list grants that others beat too.")
    ] = False,
    bler_target: options.BlerTarget = None,
    as_json: options.Json = False,
    *,
    link_flags: options.Flags,
) -> None:
    """Show the grant that LUTS picks at each SNR, or with --snr the choice at one, as in the paper's table II.

    For a control channel, show the SNR that each number of repetitions needs, by default for 1% missed.
    """
    file = _one_of(file, lut)
    target = options.bler_target_from(bler_target)
    snr = None if snr is None else check_snr_db(snr, "--snr")
    if file and files.holds(file, learned.KIND):
        kept = LearnedTable.load(file)
        if tbs not in (None, kept.grants.tbs) or (bler_target and target != kept.bler_target):
            raise InputError(
                f"{file} was learned for {kept.grants.tbs} bits and the target {kept.bler_target:g} alone."
            )
        if unused := [*map(options.flag_of, link_flags), *["--all"] * every_grant]:
            output.warn(
                f"A learned table has its own link and one grant a row, whatever {' or '.join(unused)} says."
            )
        _show_learned(kept, snr, as_json)
        return
    if every_grant and snr is None:
        output.warn("--all has no effect without --snr. Add an SNR, or leave --all out.")
    bits = _TBS if tbs is None else tbs
    table = _open(file, link_flags, bits)
    _refuse_for_control(table.link, tbs=tbs, all=every_grant or None)
    extra = {"link": dataclasses.asdict(table.link), "made_by": table.made_by}
    if isinstance(table.link, ControlLink):
        _show_control(ControlTable(table), snr, target if bler_target else MISSED_TARGET, as_json, extra)
    else:
        _show_grants(table, bits, snr, target, every_grant, as_json, extra)
    output.note(f"Table: {table.name}. Made by: {table.made_by.get('command', 'another program')}")


def _show_control(table: ControlTable, snr: float | None, target: float, as_json: bool, extra: Row) -> None:
    rows = [
        {"repetitions": repetitions, "from_snr_db": needed_db if math.isfinite(needed_db) else None}
        | ({} if snr is None else {"snr_db": snr, "missed": table.missed(snr, repetitions)})
        for repetitions, needed_db in table.required_snr_db(target).items()
    ]
    columns: output.Columns = {
        "repetitions": "{repetitions}",
        "from SNR (dB)": lambda row: (
            "not reached" if row["from_snr_db"] is None else f"{row['from_snr_db']:.2f}"
        ),
        **({} if snr is None else {f"missed at {snr:g} dB": "{missed:.5f}"}),
    }
    output.show(rows, columns, as_json, f"{table.link.control.upper()}, target {target:g}", **extra)


def _show_grants(
    table: BlerTable, tbs: int, snr: float | None, target: float, every_grant: bool, as_json: bool, extra: Row
) -> None:
    rows: Sequence[Row]
    columns: output.Columns
    if snr is None:
        rows = table.schedule(tbs, target).rows()
        columns = {
            "from SNR (dB)": lambda row: "" if row["from_snr_db"] is None else f"{row['from_snr_db']:.2f}",
            **_GRANT_COLUMNS,
            "target": lambda row: "met" if row["meets_target"] else "missed",
        }
    else:
        rows = grants_at(table, tbs, snr, target, every_grant)
        columns = {
            **_KEY_COLUMNS,
            "BLER": "{bler:.5f}",
            "QoS": "{qos}",
            **_GRANT_COLUMNS,
            "LUTS": lambda row: "picks" if row["selected"] else "",
        }
    output.show(rows, columns, as_json, f"{tbs} bits, BLER target {target:g}", **extra)


@app.command("import")
@options.takes_link_flags
def import_table(
    file: Annotated[
        Path, Argument(help="A CSV, TSV or xlsx file, or a file reference. FILE.xlsx#NAME picks a worksheet.")
    ],
    tbs: Annotated[int | None, Option(help="Payload bits, if the file has no such column.")] = None,
    out: Annotated[Path | None, Option(help="The .npz file.", show_default="FILE's name, here")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    *,
    link_flags: options.Flags,
) -> None:
    """Check a table of your own, and store it with its link."""
    link = options.link_from(link_flags)
    table = BlerTable.load(file, link, tbs)
    for name in link_flags:
        if getattr(link, name) != getattr(table.link, name):
            raise InputError(
                f"{file} names its own link, with {name}={getattr(table.link, name)!r}. "
                f"Leave {options.flag_of(name)} out. To give the curves another link, import them from a CSV "
                "file that names none, such as `lut export` writes."
            )
    file = Path(table.name)
    if tbs is not None and table_files.is_stored(file):
        raise InputError(f"{file} names its own sizes. Leave --tbs out.")
    out = hold(writing_file(out or Path(f"{file.stem}.npz"), overwrite))
    table.made_by |= {"command": output.command_line(), "versions": files.versions()}
    table.save(out, overwrite)
    _show_written(table, out, as_json)


@app.command()
@options.takes_table_flags
def export(
    file: TableFile = None,
    lut: SameAsFile = None,
    out: Annotated[Path, Option(help="Ends in .csv or .json for the points, or .h for C.")] = Path(
        "table.csv"
    ),
    tbs: Tbs = None,
    bler_target: options.BlerTarget = None,
    prefix: Annotated[str | None, Option(help="Of the names in the C header.", show_default=_PREFIX)] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    *,
    link_flags: options.Flags,
) -> None:
    """Write a table's points, or the SNR thresholds for one size and target as a C header."""
    shaping = {"tbs": tbs, "bler_target": bler_target, "prefix": prefix}
    unused = [options.flag_of(name) for name, value in shaping.items() if value is not None]
    tbs = _TBS if tbs is None else tbs
    target = options.bler_target_from(bler_target)
    table = _open(_one_of(file, lut), link_flags, tbs)
    _refuse_for_control(table.link, **shaping)
    out = hold(writing_file(out, overwrite))
    table_export.export(table, out, tbs, target, _PREFIX if prefix is None else prefix, overwrite)
    if unused and out.suffix.lower() != ".h":
        output.warn(
            f"{out} holds every point of the table, whatever {' or '.join(unused)} says. "
            "For the grants of one size and target, end --out in .h."
        )
    _show_written(table, out, as_json)
