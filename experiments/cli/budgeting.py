"""`nbiot-gym budget`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from nbiot_gym.cell.settings.lookup import make_cell_scenario
from nbiot_gym.cell.settings.scenario import CELL_SCENARIOS
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.cli import comparing, options, output
from nbiot_gym.experiments.cli.cell_options import note_early_data
from nbiot_gym.experiments.output.units import latency_unit, number_text
from nbiot_gym.satellite.geometry import ALTITUDES_KM
from nbiot_gym.scenarios.scenario import SCENARIOS
from nbiot_gym.utils.checks import InputError, check_integer
from nbiot_gym.utils.claims import hold, writing_file

_REPORTS = 2000
_PASSES = 200


def budget(
    coupling_loss: Annotated[
        float | None,
        Option(
            metavar="DB",
            help="From the device's antenna port to the base station's.",
            show_default=str(Device.coupling_loss_db),
        ),
    ] = None,
    report_bytes: Annotated[
        int, Option("--bytes", help="The size of a report, without headers.")
    ] = Device.report_bytes,
    every: Annotated[float, Option(metavar="HOURS", help="The time between reports.")] = Device.every_hours,
    scenario: Annotated[
        str | None,
        Option(help=f"The cell: one of {', '.join(CELL_SCENARIOS)}, or a TOML file.", show_default="town"),
    ] = None,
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
    block_bytes: Annotated[
        int | None,
        Option(
            help="The most that one block carries.", show_default=f"{Device.block_bytes}, or with --orbit 32"
        ),
    ] = None,
    battery_wh: options.BatteryWh = Device.battery_wh,
    sleep_mw: options.SleepMw = Device.sleep_mw,
    fields: Annotated[
        list[str] | None,
        options.set_option(
            "A field of the cell, such as inactivity_s=20; with --orbit, of the link, such as terrain=open."
        ),
    ] = None,
    episodes: Annotated[
        int | None,
        Option(
            help="Reports to simulate for each policy, or with --orbit passes.",
            show_default=f"{_REPORTS}, or {_PASSES}",
        ),
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    orbit: Annotated[
        str | None, Option(help=f"A satellite in place of the cell: {', '.join(ALTITUDES_KM)}.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="With --orbit, a .png file for one pass of the last policy.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file of --plot.")] = False,
) -> None:
    """Give the SNR, latency, energy and years of battery of one device, alone in a cell or under a satellite."""
    given = {"coupling_loss_db": coupling_loss, "block_bytes": block_bytes}
    device = Device(
        report_bytes=report_bytes,
        every_hours=every,
        header_bytes=header_bytes,
        battery_wh=battery_wh,
        sleep_mw=sleep_mw,
        **{name: value for name, value in given.items() if value is not None},  # type: ignore[arg-type]
    )
    if overwrite and not plot:
        raise InputError("--overwrite is for the file of --plot. Add that, or leave it out.")
    if scenario in SCENARIOS and (own_orbit := SCENARIOS[scenario].orbit):
        raise InputError(
            f"--scenario names a cell. For the satellite of {scenario}, give --orbit {own_orbit} instead."
        )
    if orbit is None and plot:
        raise InputError("--plot draws a satellite's pass. Add --orbit, or leave it out.")
    if orbit is not None and (coupling_loss is not None or scenario):
        raise InputError(
            "--coupling-loss and --scenario describe a cell on the ground, and --orbit gives the loss itself. "
            "Leave them out, and change the satellite with --set."
        )
    from nbiot_gym.experiments.budget.orbit import BLOCK_BYTES
    from nbiot_gym.experiments.budget.simulation import DEFAULT_POLICIES

    policies, changes = policy or DEFAULT_POLICIES, options.assigned("--set", "inactivity_s=20", fields)
    if orbit is None:
        _in_a_cell(
            device, scenario, changes, policies, _REPORTS if episodes is None else episodes, seed, as_json
        )
        return
    if plot and plot.suffix != ".png":
        raise InputError(f"--plot writes a PNG file: name it {plot.stem or 'pass'}.png.")
    device = dataclasses.replace(device, block_bytes=block_bytes or BLOCK_BYTES)
    passes = check_integer("--episodes", _PASSES if episodes is None else episodes, 1, 10_000)
    _under_a_satellite(
        device, orbit, changes, policies, passes, seed, as_json, plot and hold(writing_file(plot, overwrite))
    )


def _in_a_cell(
    device: Device,
    scenario: str | None,
    given: dict[str, Any],
    policies: Sequence[str],
    episodes: int,
    seed: int,
    as_json: bool,
) -> None:
    from nbiot_gym.experiments.budget.simulation import budget_rows, default_cell, lone_cell

    cell = (
        lone_cell(device, make_cell_scenario(scenario), **given)
        if scenario
        else default_cell(device, **given)
    )
    note_early_data([cell])
    rows = budget_rows(device, cell, policies, episodes, seed)
    split = {name: getattr(device, name) for name in ("blocks", "bytes_per_block", "padding_bytes")}
    output.note(
        f"{_report(device)} x {device.bytes_per_block} bytes, {device.padding_bytes} of them padding, "
        f"every {device.every_hours:g} h over {device.coupling_loss_db:g} dB in {cell.name}. "
        f"{_battery(device)} A report is missed after {cell.most('deadline_s'):,g} s."
    )
    unit, unit_ms = latency_unit(row["latency_ms"] for row in rows)
    columns: output.Columns = {
        "policy": "{policy}",
        "SNR (dB)": "{snr_db:.1f}",
        f"latency ({unit})": output.with_interval("latency_ms", 1 / unit_ms),
        "energy (mJ)": output.with_interval("energy_mj"),
        "battery (years)": output.with_interval("battery_years"),
        "missed (%)": output.with_interval("missed", 100),
    }
    about = {"device": dataclasses.asdict(device) | split, "cell": cell.describe()}
    title = "A delivered report, with 95% intervals"
    output.show(rows, columns, as_json, title, **about, episodes=episodes, seed=seed)


def _under_a_satellite(
    device: Device,
    orbit: str,
    given: dict[str, Any],
    policies: Sequence[str],
    episodes: int,
    seed: int,
    as_json: bool,
    plot: Path | None,
) -> None:
    from nbiot_gym.experiments.budget.orbit import draw_pass, elevation_rows, lone_link, policy_rows

    link = lone_link(device, orbit, **given)
    by_elevation, rows = elevation_rows(link), policy_rows(device, link, policies, episodes, seed)
    low_deg, high_deg = link.elevation_range_deg
    output.note(
        f"{_report(device)} x {device.block_bytes} bytes, every {device.every_hours:g} h, to satellite set "
        f"{link.satellite_set} on {orbit}, in {link.terrain} terrain. It {'stands' if orbit == 'geo' else 'peaks'} at "
        f"{low_deg:g}{f' to {high_deg:g}' * (high_deg > low_deg)} degrees. {_battery(device)} "
        "The energy is of the data alone, without the GNSS fix and random access, so the battery's years are a limit."
    )
    comparing.warn_of_few(episodes)
    if plot:
        draw_pass(plot, link, policies[-1], seed)
        output.note(f"The plot is {plot}")
    if as_json:
        own = {
            name: value for name, value in dataclasses.asdict(device).items() if name != "coupling_loss_db"
        }
        about = {"device": own | {"blocks": device.blocks}, "scenario": link.describe(), "episodes": episodes}
        output.print_json(rows, (), **about, seed=seed, by_elevation=by_elevation)
        return
    columns: dict[str, Any] = {
        "elevation": "{elevation_deg:g}",
        "range (km)": "{slant_range_km:,.0f}",
        "round trip (ms)": "{round_trip_ms:.1f}",
        "SNR (dB)": "{snr_db:.1f}",
        "margin (dB)": "{margin_db:.1f}",
        "LUTS: I_TBS, NR": "{itbs}, {nr}",
    }
    if link.terrain != "open":
        columns |= {"no line of sight": "{blocked:.1%}", "margin then (dB)": "{blocked_margin_db:.1f}"}
    output.print_table(
        by_elevation, columns, "Margin over the most robust grant, with 3 dB kept for shadowing"
    )
    columns = {"policy": "{policy}"} | (
        {} if orbit == "geo" else {"blocks a pass": output.with_interval("blocks_per_pass")}
    )
    columns |= {
        "blocks an hour in view": output.with_interval("blocks_per_hour_in_view"),
        "a block's latency (ms)": lambda row: (
            "-" if row["latency_ms"] is None else number_text(row["latency_ms"])
        ),
        "a report (mJ)": output.with_interval("energy_mj"),
        "battery (years)": output.with_interval("battery_years"),
    }
    output.print_table(rows, columns, "Delivered, with 95% intervals")


def _report(device: Device) -> str:
    return f"{device.report_bytes:,} bytes and {device.header_bytes:,} of headers go in {device.blocks:,}"


def _battery(device: Device) -> str:
    return f"The battery holds {device.battery_wh:g} Wh, and sleep takes {device.sleep_mw:g} mW."
