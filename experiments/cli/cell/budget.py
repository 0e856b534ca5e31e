"""`nbiot-gym budget`."""

import dataclasses
from collections.abc import Callable
from typing import Annotated

from typer import Option

from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.output.units import latency_unit, number_text


def budget(
    coupling_loss: Annotated[
        float, Option(metavar="DB", help="From the device's antenna port to the base station's.")
    ] = Device.coupling_loss_db,
    report_bytes: Annotated[
        int, Option("--bytes", help="The size of a report, without headers.")
    ] = Device.report_bytes,
    every: Annotated[float, Option(metavar="HOURS", help="The time between reports.")] = Device.every_hours,
    policy: Annotated[
        list[str] | None,
        Option(
            help="A link policy, a run's folder, or a cell's SCHEDULER+LINK. Repeat for more.",
            show_default="luts, olla, ppo-general",
        ),
    ] = None,
    header_bytes: Annotated[
        int, Option(help="Added to each report. IPv4 and UDP take 28.")
    ] = Device.header_bytes,
    block_bytes: Annotated[int, Option(help="The most that one block carries.")] = Device.block_bytes,
    battery_wh: Annotated[float, Option(help="The energy that the battery can give.")] = Device.battery_wh,
    sleep_mw: Annotated[float, Option(help="The power drawn between reports.")] = Device.sleep_mw,
    fields: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="FIELD=VALUE",
            help="A field of the cell, such as control_margin_db=18. Repeat for more.",
        ),
    ] = None,
    episodes: Annotated[int, Option(help="Reports to simulate for each policy.")] = 2000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Give the SNR, latency, energy and years of battery of one device, alone in a cell."""
    device = Device(
        coupling_loss_db=coupling_loss,
        report_bytes=report_bytes,
        every_hours=every,
        header_bytes=header_bytes,
        block_bytes=block_bytes,
        battery_wh=battery_wh,
        sleep_mw=sleep_mw,
    )
    from nbiot_gym.experiments.budget.simulation import DEFAULT_POLICIES, budget_rows, lone_cell

    cell = lone_cell(device, **options.assigned("--set", "control_margin_db=18", fields))
    rows = budget_rows(device, cell, policy or DEFAULT_POLICIES, episodes, seed)
    split = {name: getattr(device, name) for name in ("blocks", "bytes_per_block", "padding_bytes")}
    output.note(
        f"{report_bytes:,} bytes and {header_bytes:,} of headers go in {device.blocks:,} x {device.bytes_per_block} "
        f"bytes, {device.padding_bytes} of them padding, every {every:g} h over {coupling_loss:g} dB. "
        f"The battery holds {battery_wh:g} Wh, and sleep takes {sleep_mw:g} mW. "
        f"A report is missed after {cell.deadline_s:,g} s."
    )
    unit, unit_ms = latency_unit(row["latency_ms"] for row in rows)
    columns: output.Columns = {
        "policy": "{policy}",
        "SNR (dB)": "{snr_db:.1f}",
        f"latency ({unit})": _with_interval("latency_ms", 1 / unit_ms),
        "energy (mJ)": _with_interval("energy_mj"),
        "battery (years)": _with_interval("battery_years"),
        "missed (%)": _with_interval("missed", 100),
    }
    about = {"device": dataclasses.asdict(device) | split, "cell": cell.describe()}
    title = "A delivered report, with 95% intervals"
    output.show(rows, columns, as_json, title, **about, episodes=episodes, seed=seed)


def _with_interval(name: str, scale: float = 1) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        if row[name] is None:
            return "-"
        ends = " to ".join(number_text(scale * end) for end in row[f"{name}_ci95"] or ())
        return number_text(scale * row[name]) + (f" ({ends})" if ends else "")

    return text
