"""A plan in sentences: its verdict, and what it assumes."""

import numpy as np

from nbiot_gym.cell import TrafficClass
from nbiot_gym.cell.kernels.rule import MARGIN_DB
from nbiot_gym.cell.settings.coverage import coverage_db
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.output.units import number_text, rounded_texts
from nbiot_gym.experiments.plan.capacity import Capacity
from nbiot_gym.experiments.plan.playing import RAREST_SHARE
from nbiot_gym.experiments.plan.verdict import SHIFT_DB, Plan
from nbiot_gym.utils.arrays import Floats

NOTHING_BETTER = (
    "The search found no settings that hold more devices in a fresh simulation, so keep those of the cell."
)

_DEARER_RATIO = 1.1
_LIMITS = {
    "preambles": "limited by preambles",
    "downlink": "limited by the downlink",
    "uplink": "limited by the uplink",
    "coverage": "limited by coverage",
}
_SIGNALLING = {
    "connection": "Each report sets up a connection, which is released {inactivity_s:g} s after its last block.",
    "early-data": "A report goes as early data in Msg3 if those of every class fit, and otherwise over a connection.",
    "none": "No signalling follows Msg4, which no real cell manages.",
}


def percent(share: float) -> str:
    """With two digits, or three from 10% on."""
    return f"{number_text(100 * share, 2 if share < 0.0995 else 3)}%"


def devices_text(found: Capacity) -> str:
    """A capacity, with its interval."""
    if not found.devices:
        return "0"
    middle, low, high = rounded_texts(found.devices, found.ci95)
    return f"{middle} (95% interval {low} to {high})"


def verdict(plan: Plan) -> str:
    """Whether it fits, the most devices and what limits them, in one line."""
    found, answer = plan.found, plan.answer(plan.found)
    if not found.loads.fleet.covered:
        return f"Does not fit: all {plan.devices:,} devices are out of coverage."
    words, uncovered = "Fits" if answer["fits"] else "Does not fit", ""
    if answer["fits"] and answer["out_of_coverage"] > max(one.missed_target for one in found.loads.classes):
        words += " only where there is coverage"
    if found.devices and found.ci95[0] < plan.devices <= found.ci95[1]:
        words += ", but it is too close to be sure"
    if answer["out_of_coverage"]:
        uncovered = f", of which {percent(answer['out_of_coverage'])} are out of coverage"
    return (
        f"{words}: the most devices that the cell holds is {devices_text(found)}, {_LIMITS[found.limited_by]}. "
        f"The fleet has {plan.devices:,}{uncovered}."
    )


def details(plan: Plan) -> list[str]:
    """What follows from the verdict, a sentence or two each."""
    found, carriers = plan.found, plan.answer(plan.found)["carriers"]
    if not found.idle:
        return [f"Coverage ends at {_coverage_text(plan)}. Check the survey's unit, and nrs-Power."]
    traffic = found.loads.classes[found.binding]
    sentences = []
    if carriers:
        sentences.append(f"It needs {carriers:,} carrier{'s' * (carriers > 1)} like this one.")
    if found.limited_by == "coverage":
        idle = found.idle
        causes = {
            "because random access fails": idle["no_access"],
            "because blocks are lost": idle["block_lost"],
            "because they cannot finish by the deadline": idle["missed"]
            - idle["no_access"]
            - idle["block_lost"],
        }
        sentences.append(
            f"Even in an idle cell, {percent(idle['missed'])} of the reports of {traffic.name} are missed, against a "
            f"target of {percent(traffic.missed_target)}, mostly {max(causes, key=causes.__getitem__)}."
        )
        if not carriers:
            sentences.append("More carriers do not help.")
    elif found.is_ahead:
        sentences.append(f"The first class to miss its target is {traffic.name}.")
    if found.is_shared:
        sentences.append("Preambles and the downlink are both tight, and easing either would help.")
    if plan.played_devices < plan.devices:
        sentences.append(f"The rows are for {plan.played_devices:,} devices, since no more can be simulated.")
    return sentences


def sensitivity(plan: Plan) -> str:
    """How the verdict moves with the survey."""

    def sentence(shift_db: int, word: str) -> str:
        answer = plan.answer(found := plan.capacities[shift_db])
        fits = "fits" if answer["fits"] else "does not fit"
        return (
            f"If the survey is {SHIFT_DB} dB {word}, the cell holds {devices_text(found)}, and the fleet {fits}, "
            f"with {percent(answer['out_of_coverage'])} out of coverage."
        )

    sentences = [sentence(-SHIFT_DB, "worse"), sentence(SHIFT_DB, "better")]
    if plan.capacities[-SHIFT_DB].devices > plan.capacities[SHIFT_DB].devices:
        sentences.append(
            "Weaker signals can mean more devices, as some move to emptier levels or out of coverage."
        )
    return " ".join(sentences)


def rows_title(devices: int) -> str:
    """For the rows of a fleet of this size."""
    return "What one device gets" if devices == 1 else f"What {devices:,} devices get"


def of_search(plan: Plan, with_settings: Capacity, energy_ratios: Floats) -> str:
    """What new settings bring, and by level what they cost."""
    times = f", {with_settings.devices / plan.found.devices:.2f} times as many" if plan.found.devices else ""
    fits = "fits" if plan.answer(with_settings)["fits"] else "still does not fit"
    return (
        f"With the new settings the cell holds {devices_text(with_settings)} in a fresh simulation{times}, "
        f"{_LIMITS[with_settings.limited_by]}. The fleet {fits}.{_price(energy_ratios)}"
    )


def _price(ratios: Floats) -> str:
    dearer = [
        f"{ratio:.1f} times the energy at level {level}"
        for level, ratio in enumerate(ratios)
        if ratio > _DEARER_RATIO
    ]
    return f" At the old capacity, a report now takes {' and '.join(dearer)}." if dearer else ""


def timing(traffic: TrafficClass) -> str:
    """When a class reports."""
    return "at random" if traffic.spread_s is None else f"together, within {traffic.spread_s:g} s"


def _coverage_text(plan: Plan) -> str:
    edge_db = coverage_db(plan.site)
    return f"a coupling loss of {edge_db:g} dB, which is an RSRP of {plan.site.nrs_dbm - edge_db:.1f} dBm"


def not_modelled(plan: Plan) -> list[str]:
    """A sentence for each such setting of its SIB2."""
    return [f"Not modelled, {one}." for one in plan.site.sib2.unmodelled] if plan.site.sib2 else []


def assumptions(plan: Plan, battery: Device) -> list[str]:
    """All that a reader must know to trust the figures, or not to."""
    site, loads, modem = plan.site, plan.found.loads, plan.site.modem_values
    least, median, most = np.quantile(site.nrs_dbm - plan.losses_db, [0, 0.5, 1])
    places = len(site.own_losses_db)
    source = (
        f"The survey's {places:,} places" if places else "No survey was given. The places that are assumed"
    )
    settings = f"those of {site.sib2.file}" if site.sib2 else "assumed, since no SIB2 was given"
    signalling = _SIGNALLING[site.signalling].format(inactivity_s=site.inactivity_s)
    retry = "gives that report up" if site.retry_s is None else f"tries again after {site.retry_s:g} s"
    sentences = [
        f"{source} have an RSRP of {least:.0f} to {most:.0f} dBm, with a median of {median:.0f}. Each report of every "
        f"class comes from one of them at random. A coupling loss is nrs-Power, {site.nrs_dbm:g} dBm, less the RSRP.",
        f"Coverage ends at {_coverage_text(plan)}. Devices beyond it count toward the fleet, but toward no target.",
        f"The cell's settings are {settings}. It is one {site.operation_mode} "
        f"{'anchor' if site.anchor else 'non-anchor'} carrier, and devices send at up to {site.device_dbm:g} dBm.",
        *not_modelled(plan),
        "The fleet has the cell to itself. Other customers' devices, interference, paging, system information and "
        "answers from a server are left out, and each lowers the capacity of a real cell.",
        f"{signalling} A device whose access fails {retry}.",
        f"The base station serves the earliest deadline first, on one tone, with a margin of {MARGIN_DB:g} dB, and "
        f"announces a backoff of {site.backoff_ms:,} ms. A vendor's scheduler differs, and SIB2 does not tell how.",
        f"A modem draws {modem.receive_mw:g} mW to receive, and {modem.transmit_mw:g} mW plus "
        f"{modem.amplifier_mw_per_mw:g} times its output to send. Its battery gives {battery.battery_wh:g} Wh, and it "
        f"sleeps at {battery.sleep_mw:g} mW. Sensors and self-discharge are left out.",
        "The intervals cover the simulation's sampling error alone. The model has been compared with measured modems "
        "and another simulator, but not with a real cell under load.",
    ]
    if site.is_on_the_hour:
        sentences.insert(
            2,
            f"All figures are for the busiest time: the {loads.window_s:,g} s after an hour on which every class that "
            "reports together does so.",
        )
    if rare := [
        one.name for one, given in zip(loads.classes, loads.fleet.classes, strict=True) if one != given
    ]:
        sentences.append(
            f"So that misses can be counted, {' and '.join(rare)} is simulated more often than it reports, as "
            f"{RAREST_SHARE:.0%} of the load. That errs on the safe side."
        )
    return sentences
