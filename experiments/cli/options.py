"""Options that several commands share."""

import ast
import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from nbiot_gym.experiments.cli import output
from nbiot_gym.luts import BlerTable
from nbiot_gym.luts.control_link import CONTROL_CHANNELS, ControlLink
from nbiot_gym.luts.link import CHOICES, Link
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.luts.shipped import fading_control_link
from nbiot_gym.scenarios.lookup import make_scenario, pinned, with_fields
from nbiot_gym.scenarios.scenario import MODES, SCENARIOS, Scenario
from nbiot_gym.utils.checks import InputError, check_choice
from nbiot_gym.utils.sheets.text import plain_text

Command = Callable[..., None]
Flags = dict[str, Any]  # those that were given, by the name of their field

_TEXT_FIELDS = ("name", "lut", "snr_trace", "snr_column", "trace_device", "trace_unit")
SCENARIO_HELP = f"One of {', '.join(SCENARIOS)}, or a .toml file."
STEPS_HELP = "Environment steps, rounded up to whole rollouts."


def set_option(help_text: str) -> Any:
    """The option `--set FIELD=VALUE`."""
    return Option("--set", metavar="FIELD=VALUE", help=f"{help_text} Repeat for more.")


Scenarios = Annotated[
    list[str] | None, Option(help=f"{SCENARIO_HELP} Repeat for more, or say all.", show_default="basement")
]
Modes = Annotated[list[str] | None, Option(help="ack, unack or all.", show_default="ack")]
Mode = Annotated[str | None, Option(help="ack or unack.", show_default="ack")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what --out holds.")]
OutFolder = Annotated[Path | None, Option(help="Folder for the results.", show_default="a new one in runs/")]
WorkerCount = Annotated[int | None, Option("--workers", help="Local processes.", show_default="one a core")]
Episodes = Annotated[int, Option(help="Episodes for each policy.")]
Lut = Annotated[Path | None, Option(help="A BLER table to use in place of the shipped one, with its link.")]
Phy = Annotated[
    str | None, Option(help="table, or bit for the real encoder and decoder.", show_default="table")
]
Fields = Annotated[list[str] | None, set_option("Any scenario field, such as snr_db=-20.")]
RecipeValues = Annotated[
    list[str] | None,
    Option(metavar="FIELD=VALUE", help="A value of PPO, such as gamma=0.9. Repeat for more."),
]
TrainingSeed = Annotated[
    list[int] | None, Option(help="The same seed gives the same run. Repeat for a study.", show_default="0")
]
TrainingSeeds = Annotated[
    str | None,
    Option(metavar="N|LIST", help="A study: of this many seeds from 0 on, or of a list such as 1,2,5."),
]
Sb3Models = Annotated[list[str] | None, Option(help="A saved SB3 model that you trust: it is unpickled.")]
VecNormalize = Annotated[
    str | None,
    Option(
        help="The model's VecNormalize file, which is unpickled, or none.", show_default="a file beside it"
    ),
]
BatteryWh = Annotated[float, Option(help="The energy that the battery can give.")]
SleepMw = Annotated[float, Option(help="The power drawn between reports.")]
Tbs = Annotated[int, Option(help="Payload bits.")]
BlerTarget = Annotated[
    str | None,
    Option(
        "--bler-target",
        "--qos",
        help="The BLER to meet, or good, poor or bad.",
        show_default=str(Scenario.bler_target),
    ),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


def assigned(option: str, example: str, assignments: list[str] | None, **flags: Any) -> dict[str, Any]:
    """The values of a repeated FIELD=VALUE option, and of those flags that were given."""
    fields = {field: value for field, value in flags.items() if value is not None}
    for assignment in assignments or []:
        field, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"{option} takes FIELD=VALUE, such as {example}; got {assignment!r}.")
        if field in fields:
            raise InputError(f"The field {field} is given twice. Give it once.")
        fields[field] = text if field in _TEXT_FIELDS or text.startswith("{") else _literal(plain_text(text))
    return fields


def scenario_from(name: str | Scenario, assignments: list[str] | None, **flags: Any) -> Scenario:
    """A scenario with the `--set` fields, and those flags that were given."""
    if name == "all":
        raise InputError("--scenario all stands alone, and only where a command takes several scenarios.")
    fields = assigned("--set", "snr_db=-20", assignments, **flags)
    scenario = pinned(with_fields(make_scenario(name), fields))
    _warn_of_idle_fields(scenario, {name: f"--set {name}" for name in fields})
    if (
        len(scenario.trace_db) > scenario.blocks
        and scenario.trace_start == "first"
        and not scenario.trace_clock
    ):
        warnings.warn(
            f"Every episode plays the first {scenario.blocks} of the trace's {len(scenario.trace_db):,} rows. "
            "To use them all, add --trace-start random or raise blocks.",
            stacklevel=1,
        )
    return scenario


def scenarios_from(
    names: list[str] | None, modes: list[str] | None, assignments: list[str] | None, **flags: Any
) -> list[Scenario]:
    """Each named scenario in each mode."""
    chosen = [*dict.fromkeys(names or ["basement"])]
    if chosen == ["all"]:
        chosen = [name for name in SCENARIOS if _is_among_all(name, assignments, flags)]
    scenarios = [
        scenario_from(name, assignments, mode=mode, **flags)
        for name in chosen
        for mode in (MODES if modes == ["all"] else dict.fromkeys(modes) if modes else [None])
    ]
    refuse_same_names([(scenario.name, scenario.mode) for scenario in scenarios])
    return scenarios


def _is_among_all(name: str, assignments: list[str] | None, flags: Flags) -> bool:
    """Fields that suit every scenario on the ground need not suit a satellite, which is then left out."""
    if not SCENARIOS[name].orbit:
        return True
    try:
        scenario = with_fields(SCENARIOS[name], assigned("--set", "snr_db=-20", assignments, **flags))
        BlerTable.for_link(scenario.link, scenario.lut).options(scenario.tbs)
    except InputError as error:
        output.warn(f"{name} is left out: {error}")
        return False
    return True


def refuse_same_names(names: Sequence[object]) -> None:
    """Scenarios are told apart by these in results."""
    if len(set(names)) < len(names):
        raise InputError("Two scenarios have the same name, so their results would mix. Give each its own.")


def flag_of(field: str) -> str:
    """The flag that sets a field."""
    return f"--{field.replace('_', '-')}"


def _check_control_flags(flags: Flags, control: str | None) -> None:
    """Refuse a flag that the control channel lacks, or without one a flag that only those have."""
    if control is None:
        for name in flags.keys() & _CONTROL_FLAGS:
            raise InputError(f"{flag_of(name)} is for NPRACH. Add --control nprach, or leave it out.")
        return
    if control in ("npusch", "npdsch"):
        raise InputError(f"{control} carries data. Leave --control out, and choose it with --direction.")
    own = CONTROL_CHANNELS[check_choice("--control", control, CONTROL_CHANNELS)].fields
    for name in flags.keys() - {"control", *own}:
        raise InputError(
            f"{flag_of(name)} does not apply to {control}, which takes {', '.join(map(flag_of, own))}."
        )


def link_from(flags: Flags, base: Link | None = None) -> Link:
    """The link that its flags describe. With a `base` of the same kind, what they make of that."""
    control = base.control if isinstance(base, ControlLink) else flags.get("control")
    _check_control_flags(flags, control)
    if base:
        link = dataclasses.replace(base, **flags)
    elif control:
        link = fading_control_link(**flags)
    else:
        link = Link(**flags)
    _warn_of_idle_fields(link, {name: flag_of(name) for name in flags})
    return link


def _warn_of_idle_fields(link: Link, given: Mapping[str, str]) -> None:
    """`given` has the user's spelling of each field that was set."""
    reasons: dict[str, str | bool] = {**link.idle_fields}
    if isinstance(link, Scenario):
        reasons |= {
            "max_transmissions": (link.mode == "unack" and "in unack mode a block is sent once")
            or (
                not link.harq_feedback
                and "without feedback, blind_retransmissions says how often a block is sent"
            ),
            "shadowing_correlation": not link.middle("shadowing_db") and "shadowing_db is 0",
            "obstacle_probability": not link.middle("obstacle_db") and "obstacle_db is 0",
        }
    for name, reason in reasons.items():
        if reason and name in given:
            output.warn(f"{given[name]} has no effect, since {reason}.")


def warn_of_unused(assignments: list[str] | None, names: Sequence[str], reason: str) -> None:
    """For the fields of `--set` that one command does not use."""
    for name in sorted(assigned("--set", "snr_db=-20", assignments).keys() & names):
        output.warn(f"--set {name} has no effect on the result, since {reason}.")


def bler_target_from(text: str | None) -> float:
    """The BLER that `--bler-target` asks for, as a number or as a QoS class."""
    return Scenario.bler_target if text is None else check_bler_target(_literal(text))


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("none", "true", "false") else text)
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return text


_LINK_HELP = {
    "direction": "NPUSCH or NPDSCH",
    "tones": "Uplink tones",
    "spacing_khz": "Tone spacing",
    "channel": "Channel model",
    "doppler_hz": "Doppler shift of a fading channel",
    "antennas": "Receive antennas",
    "channel_estimation": "Channel knowledge",
    "estimation_ms": "Time over which pilots are averaged; by default 32 ms, or less in fast fading and for control",
    "receiver": "Turbo decoder",
    "operation_mode": "Where the downlink's carrier lies",
    "frequency_offset_hz": "The device's frequency error, which the receiver estimates; for NPRACH by default 200",
    "segment_ms": "Length of the uplink's segments, as for a satellite in low orbit",
}


def _link_flag(field: Any) -> Any:
    choices = f": {', '.join(map(str, CHOICES[field.name]))}" if field.name in CHOICES else ""
    shown = field.default is not None and str(field.default)
    option = Option(help=f"{_LINK_HELP[field.name]}{choices}.", show_default=shown, rich_help_panel="Link")
    return Annotated[field.type | None, option]


def _flag(panel: str, kind: Any, help_text: str, default: str | bool = True) -> Any:
    return Annotated[kind | None, Option(help=help_text, show_default=default, rich_help_panel=panel)]


_trace_flag = functools.partial(_flag, "Trace")
_control_flag = functools.partial(_flag, "Control channel")

_LINK_FLAGS = {field.name: _link_flag(field) for field in dataclasses.fields(Link)}
_CONTROL_FLAGS = {
    "control": _control_flag(
        str,
        "npdcch, nprach or ack, in place of data. The link's defaults are then those of its shipped table.",
    ),
    "preamble_format": _control_flag(int, "Of NPRACH: 0 or 1.", "0"),
}
TRACE_FLAGS = {
    "snr_trace": _trace_flag(Path, "A log of measured SNRs, a row per block: a path or a file reference."),
    "snr_column": _trace_flag(str, "Its SNR column, if not a usual name."),
    "trace_start": _trace_flag(str, "Episodes start at the first or a random row.", "first"),
    "trace_part": _trace_flag(str, "all; train, the first 80%; or test, the rest.", "all"),
    "trace_unit": _trace_flag(str, "db, 0.1db or linear.", "the file's, or db"),
    "trace_offset_db": _trace_flag(float, "Added to each SNR.", "0"),
    "trace_device": _trace_flag(str, "In a log of several devices, the one to play, or all."),
    "trace_gaps": _trace_flag(str, "refuse, skip or fill rows without an SNR.", "refuse"),
    "trace_order": _trace_flag(str, "Play rows in the order of time or of the file.", "time"),
    "trace_clock": Annotated[
        bool | None,
        Option(
            "--trace-clock", help="Play the trace by its times, not a row a block.", rich_help_panel="Trace"
        ),
    ],
}


def _with_flags(name: str, flags: Mapping[str, Any], command: Command) -> Command:
    """Turn a command's parameter `name` into these flags. It gets a dict of those that were given."""

    @functools.wraps(command)
    def run(*values: Any, **keywords: Any) -> None:
        given = {flag: value for flag in flags if (value := keywords.pop(flag, None)) is not None}
        command(*values, **keywords, **{name: given})

    parameters = [parameter for parameter in signature(command).parameters.values() if parameter.name != name]
    parameters += [
        Parameter(flag, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for flag, annotation in flags.items()
    ]
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def takes_link_flags(command: Command) -> Command:
    """A flag for each field of `Link`, in place of the parameter `link_flags`."""
    return _with_flags("link_flags", _LINK_FLAGS, command)


def takes_table_flags(command: Command) -> Command:
    """The same, with the flags that describe a control channel."""
    return _with_flags("link_flags", _LINK_FLAGS | _CONTROL_FLAGS, command)


def takes_trace_flags(command: Command) -> Command:
    """The flags of a measured trace, in place of the parameter `trace_flags`."""
    return _with_flags("trace_flags", TRACE_FLAGS, command)
