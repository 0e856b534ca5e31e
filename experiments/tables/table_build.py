"""Building a BLER table on the bit-true link. A build resumes after a kill, and extends to more blocks."""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nbiot_gym.experiments.tables.waterfall import Waterfall
from nbiot_gym.experiments.workers import Job, Workers
from nbiot_gym.luts import BlerTable, Cell, Curve, Grants, Link, shipped
from nbiot_gym.luts.control_link import ControlLink
from nbiot_gym.luts.formats import table_files
from nbiot_gym.luts.grants import all_cells, cell_for
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError, check_integer, check_seed
from nbiot_gym.utils.claims import checked_path, writing_file

DEFAULT_MAX_BLOCKS = 10_000
_CHECKPOINT_INTERVAL_S = 2.0


def _simulated_nr(link: Link, nr: int) -> int:
    """The NR whose counts a grant shares.

    On AWGN with ideal channel knowledge, twice the repetitions at half the SNR are the very same experiment:
    always on the downlink, and on the uplink from NR 2 on, where both redundancy versions get half of them.
    """
    return min(nr, 1 if link.downlink else 2) if link.is_plain_awgn else nr


def _cells(link: Link, payloads: Sequence[int] | None, levels: Sequence[int]) -> list[Cell]:
    if isinstance(link, ControlLink):
        return [link.cell]
    levels = [check_integer("--itbs", itbs, 0, len(link.sizes) - 1) for itbs in levels]
    if payloads is None:
        sizes = {cell.tbs for cell in all_cells(link)}
    elif levels:
        sizes = {cell_for(link, tbs, itbs).tbs for tbs in payloads for itbs in levels}
    else:
        sizes = {cell.tbs for tbs in payloads for cell in Grants(link, tbs).cells}
    return sorted(
        cell for cell in all_cells(link) if cell.tbs in sizes and (not levels or cell.itbs in levels)
    )


def _size_flags(link: Link, payloads: Sequence[int] | None, levels: Sequence[int]) -> str:
    if isinstance(link, ControlLink):
        return ""
    sizes = " --all-sizes" if payloads is None else "".join(f" --tbs {tbs}" for tbs in payloads)
    return sizes + "".join(f" --itbs {itbs}" for itbs in levels)


def _has_static(link: Link) -> bool:
    """Whether the table link, which plays data alone, needs curves without fading too."""
    return link.fades and not isinstance(link, ControlLink)


def _curves(waterfalls: Sequence[Waterfall], link: Link) -> dict[table_files.CurveKey, Curve]:
    curves = {}
    for waterfall in waterfalls:
        for nr in link.repetitions:
            if waterfall.link == link and waterfall.counts and _simulated_nr(link, nr) == waterfall.nr:
                curve = waterfall.curve()
                snr_db = curve.snr_db - 10 * math.log10(nr / waterfall.nr)
                curves[waterfall.cell.tbs, waterfall.cell.itbs, nr] = dataclasses.replace(
                    curve, snr_db=snr_db
                )
    return curves


def _assemble(waterfalls: Sequence[Waterfall], link: Link, made_by: dict[str, Any]) -> BlerTable:
    static = BlerTable(_curves(waterfalls, link.static), link.static) if _has_static(link) else None
    return BlerTable(_curves(waterfalls, link), link, made_by, static)


def _check_is_checkpoint(file: Path) -> None:
    """Refuse a file that only has the name of our work in progress, which a build replaces and then deletes."""
    if not file.exists():
        return
    try:
        header, _ = files.load_arrays(file, table_files.KIND)
    except InputError:
        header = {}
    made_by = header.get("made_by")
    if not (isinstance(made_by, dict) and "max_blocks" in made_by):
        raise InputError(
            f"The build keeps its work in progress in {file}, but what is there is damaged or not from a build. "
            "Move it away, or choose another --out."
        )


def _continued(file: Path, link: Link, seed: int, max_blocks: int, cells: Sequence[Cell]) -> BlerTable:
    """The table in `file`, if this build would only add to it."""
    table = BlerTable.from_stored(table_files.read(file, link, unfinished=True), str(file))
    wanted = {(cell.tbs, cell.itbs) for cell in cells}
    conflicts = {
        "is for another link": bool(table.link.differences(link)),
        "was made with another seed, or not by a build": table.made_by.get("seed") != seed,
        "has more blocks than --max-blocks": table.made_by.get("max_blocks", 0) > max_blocks,
        "has grants that --tbs or --itbs leaves out": any(key[:2] not in wanted for key in table.curves),
    }
    for reason, found in conflicts.items():
        if found:
            raise InputError(f"{file} already exists and {reason}. Choose another --out, or add --overwrite.")
    return table


def build_table(
    out: Path,
    link: Link,
    payloads: Sequence[int] | None = (256,),
    max_blocks: int = DEFAULT_MAX_BLOCKS,
    seed: int = 0,
    workers: Workers | None = None,
    overwrite: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    levels: Sequence[int] = (),
) -> BlerTable:
    """Measure every grant that these payloads can get, or with `payloads=None` every size, into `out`.

    `levels` keeps to these values of I_TBS. A control channel has one message, whatever the two say.
    Work in progress is kept beside `out`, which changes only once the build is complete.
    """
    table_files.check_suffix(out)
    if out.name.endswith(table_files.CHECKPOINT_SUFFIX):
        raise InputError(f"{out} is a name for work in progress. Leave .partial out of --out.")
    checked_path(out.with_suffix(table_files.CHECKPOINT_SUFFIX))
    max_blocks, seed = check_integer("max_blocks", max_blocks, 1, 10**9), check_seed(seed)
    cells = _cells(link, payloads, levels)
    flags = _size_flags(link, payloads, levels) + shipped.link_flags(link)
    command = f"nbiot-gym lut build{flags} --max-blocks {max_blocks} --seed {seed}"
    made_by = {"command": command, "seed": seed, "max_blocks": max_blocks, "versions": files.versions()}
    waterfalls = [
        Waterfall(measured, cell, nr, seed, max_blocks)
        for measured in ([link, link.static] if _has_static(link) else [link])
        for cell in cells
        for nr in link.repetitions
        if _simulated_nr(measured, nr) == nr
    ]
    with writing_file(out, overwrite=True) as out:
        checkpoint = out.with_suffix(table_files.CHECKPOINT_SUFFIX)
        _check_is_checkpoint(checkpoint)
        for file in filter(Path.exists, (out, checkpoint)):
            try:
                earlier = _continued(file, link, seed, max_blocks, cells)
            except InputError:
                if overwrite:
                    continue
                raise
            is_finished = file == out and table_files.UNFINISHED not in earlier.made_by
            if is_finished and earlier.made_by.get("command") == command:
                return earlier
            for waterfall in waterfalls:
                part = earlier if waterfall.link == link else earlier.static
                key = waterfall.cell.tbs, waterfall.cell.itbs, waterfall.nr
                if part and key in part.curves:
                    waterfall.restore(part.curves[key])

        def save_progress() -> None:
            unfinished = made_by | {table_files.UNFINISHED: True}
            _assemble(waterfalls, link, unfinished).save(checkpoint, overwrite=True)

        measure_curves(waterfalls, workers or Workers(), save_progress, on_progress)
        _assemble(waterfalls, link, made_by).save(out, overwrite=True)
        checkpoint.unlink(missing_ok=True)
        return BlerTable.load(out)


def measure_curves(
    waterfalls: Sequence[Waterfall],
    workers: Workers,
    save_progress: Callable[[], None],
    on_progress: Callable[[int, int], None],
) -> None:
    """Fill in the counts of each. `save_progress` is called every few seconds."""
    done, saved_at = 0, time.monotonic()

    def save_if_due() -> None:
        nonlocal saved_at
        if time.monotonic() - saved_at > _CHECKPOINT_INTERVAL_S:
            save_progress()
            saved_at = time.monotonic()

    def job(waterfall: Waterfall) -> Job:
        nonlocal done
        yield from waterfall.measure(save_if_due)
        done += 1
        on_progress(done, len(waterfalls))

    on_progress(0, len(waterfalls))
    # The largest first, so that no worker is left alone with a long curve at the end.
    workers.run(map(job, sorted(waterfalls, key=lambda w: (not w.link.fades, -w.cell.tbs * w.nr))))
