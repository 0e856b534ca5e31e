"""`nbiot-gym lut`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option, Typer

from nbiot_gym.experiments import table_build
from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable, InputError, Link, shipped
from nbiot_gym.luts.checks import check_snr_db

app = Typer(no_args_is_help=True, help="Build and read BLER tables.")

TableFile = Annotated[Path | None, Argument(help="The table.", show_default="the shipped one")]


@app.command()
def build(
    tbs: Annotated[
        list[int] | None, Option(help="Payload bits. Repeat for more.", show_default="256")
    ] = None,
    all_sizes: Annotated[bool, Option("--all-sizes", help="Every size of the standard's table.")] = False,
    receiver: options.Receiver = "scaled",
    max_blocks: Annotated[int, Option(help="The most blocks at one SNR.")] = table_build.DEFAULT_MAX_BLOCKS,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    out: Annotated[Path | None, Option(help="The .npz file.", show_default="named after the link")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure a table on the bit-true link. The same line resumes it; more blocks or sizes extend it."""
    if all_sizes and tbs:
        raise InputError("--all-sizes covers every --tbs. Give one of the two.")
    link = Link(receiver=receiver)
    out = out or Path(shipped.file_name(link))
    payloads = None if all_sizes else tbs or [256]
    with output.progress("Measuring curves") as on_progress:
        table = table_build.build_table(
            out, link, payloads, max_blocks, seed, Workers(workers), overwrite, on_progress
        )
    points = sum(len(curve.snr_db) for curve in table.curves.values())
    rows = [{"out": str(out), "curves": len(table.curves), "points": points}]
    output.show(rows, {"table": "{out}", "curves": "{curves}", "points": "{points:,}"}, as_json)


@app.command()
def show(
    file: TableFile = None,
    lut: Annotated[Path | None, Option(help="The same as FILE.")] = None,
    tbs: options.Tbs = 256,
    snr: Annotated[float | None, Option(help="List the grants at this SNR in dB.")] = None,
    bler_target: Annotated[float, Option(help="The BLER to meet.")] = 0.05,
    receiver: options.Receiver = "scaled",
    as_json: options.Json = False,
) -> None:
    """Show the grant that LUTS picks at each SNR, or with --snr every grant's BLER."""
    if file and lut:
        raise InputError("The table is given twice. Give FILE or --lut.")
    table = BlerTable.for_link(Link(receiver=receiver), file or lut)
    extra = {"link": dataclasses.asdict(table.link), "made_by": table.made_by}
    columns: output.Columns
    if snr is None:
        schedule = table.schedule(tbs, bler_target)
        steps = zip(
            *(getattr(schedule, field.name).tolist() for field in dataclasses.fields(schedule)), strict=True
        )
        rows = [
            {
                "from_snr_db": db if np.isfinite(db) else None,
                "itbs": itbs,
                "nr": nr,
                "ru": ru,
                "meets_target": meets,
            }
            for db, itbs, nr, ru, meets in steps
        ]
        columns = {
            "from SNR (dB)": lambda row: "" if row["from_snr_db"] is None else f"{row['from_snr_db']:.2f}",
            "I_TBS": "{itbs}",
            "NR": "{nr}",
            "RUs": "{ru}",
            "target": lambda row: "met" if row["meets_target"] else "missed",
        }
    else:
        chosen = table.select(tbs, check_snr_db(snr, "--snr"), bler_target)
        rows = [
            {"tbs": tbs, "snr_db": snr, "bler": float(curve.bler(snr)), "itbs": itbs, "nr": nr, "ru": ru}
            | {"selected": (itbs, nr) == (chosen.itbs, chosen.nr)}
            for itbs, nr, ru, curve in sorted(table.options(tbs), key=lambda option: -option.ru)
        ]
        columns = {"BLER": "{bler:.5f}", "I_TBS": "{itbs}", "NR": "{nr}", "RUs": "{ru}"}
    output.show(rows, columns, as_json, f"{tbs} bits, BLER target {bler_target:g}", **extra)
    output.note(f"Table: {table.name}. Made by: {table.made_by.get('command', 'another program')}")
