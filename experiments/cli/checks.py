"""`nbiot-gym reproduce`."""

from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable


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
    from nbiot_gym.experiments.paper.output import write_figures
    from nbiot_gym.experiments.paper.study import Study, paper_table

    table, filled = paper_table(lut)
    if filled:
        total = len(BlerTable.shipped("paper").curves)
        output.warn(f"{lut} lacks {filled} of {total} grants. The shipped table fills those gaps.")
    folder = results.output_folder(out, "reproduce", overwrite)
    with output.progress("Running the paper's experiments") as on_progress:
        study = Study(table, extra_policies or (), runs, seed, Workers(workers), on_progress)
        rows = judge(study)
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
