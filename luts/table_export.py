"""A table for other programs: its points as CSV or JSON, or its SNR thresholds as a C header."""

import dataclasses
import re
import textwrap
import warnings
from pathlib import Path

from nbiot_gym.luts import firmware
from nbiot_gym.luts.control_link import ControlLink
from nbiot_gym.luts.formats import table_files
from nbiot_gym.luts.link import Link
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.luts.table import BlerTable
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.claims import writing_file
from nbiot_gym.utils.csv_output import write_csv

_HEADER = """\
/* The grant with the fewest resource units for {tbs} payload bits at a BLER of {target:g}.
 * Written by nbiot-gym from the table with digest {digest}. SNR is Es/N0 per modulation symbol and antenna.
 * Link: {link}
{evidence} */
#ifndef {guard}
#define {guard}

typedef struct {{
    double from_snr_db; /* the grant holds from here up to the next entry */
    int itbs;
    int nr;
    int ru;
    int meets_target;   /* 0: no grant is known to, and this is the most robust one */
    int i_mcs;          /* I_MCS, {units} and I_Rep, as the DCI carries them (TS 36.213 {clause}) */
    int {units_field};
    int i_rep;
    int padded_tbs;     /* bits of the transport block: the payload and its padding */
    int confirmed;      /* 1: the table's block counts support meets_target */
}} {prefix}_grant;

static const {prefix}_grant {prefix}_grants[{count}] = {{
{entries}
}};

/* A NaN gets the first entry. */
static inline const {prefix}_grant *{prefix}_select(double snr_db)
{{
    int i = {count} - 1;
    while (i > 0 && !(snr_db >= {prefix}_grants[i].from_snr_db))
        i--;
    return &{prefix}_grants[i];
}}

#endif
"""
_ENTRY = (
    "    {{{from_snr_db!r}, {itbs}, {nr}, {ru}, {meets_target:d}, "
    "{i_mcs}, {i_units}, {i_rep}, {padded_tbs}, {confirmed:d}}},"
)
_BOUND = (
    f"Where confirmed is 1, the exact one-sided {firmware.CONFIDENCE:.0%} binomial bound on a first "
    "transmission's BLER, interpolated between the measured SNRs, meets the target."
)


def _caveats(table: BlerTable, tbs: int, target: float, steps: list[firmware.Step]) -> list[str]:
    caveats = []
    if not steps[-1].meets_target:
        caveats.append(f"No grant of the table reaches a BLER of {target:g}, so meets_target is always 0.")
    if unconfirmed := sum(step.meets_target and not step.confirmed for step in steps):
        caveats.append(
            f"The table has no block counts for {unconfirmed} of the header's grants, so their BLER of "
            f"{target:g} is unconfirmed. They have confirmed = 0."
        )
    if weak := firmware.unsupported(table.options(tbs), target):
        caveats.append(
            f"Too few blocks show a BLER of {target:g} for {len(weak)} of the table's grants, so the header "
            "leaves those out. More blocks may give cheaper grants."
        )
    return caveats


def c_header(table: BlerTable, tbs: int = 256, bler_target: float | str = 0.05, prefix: str = "nbiot") -> str:
    """C99 whose `PREFIX_select(snr_db)` gives the cheapest grant that the table shows to meet the target.

    Unlike `BlerTable.select`, it waits for the exact binomial bound to meet the target, and never changes
    between grants of equal RUs. Raises `InputError` for a target that the block counts cannot support.
    """
    if not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
        raise InputError(f"The prefix must be a C identifier, such as nbiot; got {prefix!r}.")
    target = check_bler_target(bler_target)
    steps = firmware.steps(table, tbs, target)
    caveats = _caveats(table, tbs, target, steps)
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=2)
    evidence = [_BOUND, *(f"WARNING: {caveat}" for caveat in caveats)]
    entries = [_ENTRY.format(**vars(step) | {"from_snr_db": max(step.from_snr_db, -1e300)}) for step in steps]
    units = "I_SF" if table.link.downlink else "I_RU"
    return _HEADER.format(
        tbs=tbs,
        target=target,
        evidence="\n".join(f" * {line}" for text in evidence for line in textwrap.wrap(text, 105)),
        units=units,
        units_field=units.lower(),
        clause="16.4.1" if table.link.downlink else "16.5.1",
        digest=table.digest,
        link=", ".join(f"{name}={value}" for name, value in dataclasses.asdict(table.link).items()),
        guard=f"{prefix.upper()}_GRANTS_H",
        prefix=prefix,
        count=len(steps),
        entries="\n".join(entries),
    )


def _link_columns(link: Link) -> dict[str, str]:
    """For the CSV of a table whose grants alone would pass for those of another channel or mode."""
    if isinstance(link, ControlLink):
        return {"physical_channel": link.control}
    return {"direction": link.direction, "operation_mode": link.operation_mode} if link.in_band else {}


def export(
    table: BlerTable,
    out: Path,
    tbs: int = 256,
    bler_target: float | str = 0.05,
    prefix: str = "nbiot",
    overwrite: bool = False,
) -> None:
    """By the suffix of `out`: .csv, .json or .h. The size, target and prefix apply to the header alone."""
    with writing_file(out, overwrite) as file:
        match file.suffix.lower():
            case ".csv":
                named = _link_columns(table.link)
                write_csv(file, [row | named for row in table_files.to_rows(table.curves)])
            case ".json":
                table_files.write_json(file, table.stored)
            case ".h":
                files.write_atomically(file, c_header(table, tbs, bler_target, prefix))
            case _:
                raise InputError(f"Cannot tell the format of {out}. End its name in .csv, .json or .h.")
