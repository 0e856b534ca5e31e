"""A plan as tables, as JSON, and as a folder with its page."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.settings import sib2
from nbiot_gym.cell.settings.coverage import coverage_db, level_of
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.columns import Column
from nbiot_gym.experiments.output.report import Handout
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.plan import space, wording
from nbiot_gym.experiments.plan.capacity import Capacity, energy_ratios
from nbiot_gym.experiments.plan.space import Fields
from nbiot_gym.experiments.plan.verdict import ALL_LEVELS, FLEET_IN_VIEW, Plan, rows_at

_COLUMNS = {
    "traffic": Column("traffic", "A class of reports."),
    "level": Column(
        "level", "The coverage level of a device's true coupling loss, under the cell's own thresholds."
    ),
    "missed": Column(
        "missed (%)", "The share of the covered devices' reports that were not whole in time.", 100
    ),
    "missed_ci95": Column("95% interval", "Of the share missed: the simulation's sampling error.", 100),
    "missed_target": Column("target (%)", "The most that a class may miss, over all its levels.", 100),
    "latency_ms": Column("latency (ms)", "The mean time from a report's arrival to its delivery."),
    "energy_mj": Column("energy (mJ)", "What a modem spends on a report, from waking to sleeping."),
    "battery_years": Column("battery (years)", "How long the battery lasts at that energy, with its sleep."),
    "reports": Column("reports", "How many were simulated for the row."),
    "survey_db": Column("survey (dB)", "Added to every RSRP of the survey."),
    "most_devices": Column(
        "most devices", "The largest fleet of this mix in which every class meets its target."
    ),
    "most_devices_ci95": Column("its 95% interval", "Of the most devices."),
    "limited_by": Column(
        "limited by",
        "Preambles: devices collide when they ask for access. Downlink: the station cannot send its messages fast "
        "enough. Uplink: the tones are full. Coverage: half of a target is missed even in an idle cell.",
    ),
    "out_of_coverage": Column("out of coverage (%)", "The share of devices that the cell never hears.", 100),
    "carriers": Column("carriers", "How many like this one the fleet needs, spread evenly."),
    "setting": Column(
        "setting", "By its name in SIB2 (3GPP TS 36.331), with a value for each coverage level."
    ),
    "share": Column("share (%)", "Of the fleet's devices.", 100),
    "every_hours": Column("every (h)", ""),
    "deadline_s": Column("deadline (s)", ""),
}


def _text(word: Any) -> str:
    return ", ".join(map(str, word)) if isinstance(word, list) else str(word)


def _for_the_page(rows: Sequence[Row]) -> list[Row]:
    """Levels as text, like "all" beside them, and a target only where it applies."""
    return [
        {
            **row,
            "level": str(row["level"]),
            "missed_target": row["missed_target"] if row["level"] == ALL_LEVELS else None,
        }
        for row in rows
    ]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan, and after a search the fields that it changes and their capacity: the plan's own, if none."""

    plan: Plan
    battery: Device
    fields: Fields | None = None
    with_settings: Capacity | None = None

    @property
    def _new_site(self) -> CellScenario:
        return self.plan.site.replace(**self.fields or {})

    def settings_taken(self) -> list[Row]:
        """The cell's settings, and what the SIB2 has where a field took its place."""
        site, taken = self.plan.site, space.words_of(self.plan.site)
        in_file = sib2.words_of(site.sib2.fields, site.nrs_dbm) if site.sib2 else taken
        return [
            {
                "setting": name,
                "value": _text(taken.get(name, "none")),
                "replaces": "" if taken.get(name) == in_file.get(name) else _text(in_file.get(name, "none")),
            }
            for name in taken | in_file
        ]

    def changed_settings(self) -> list[Row]:
        """Those that the search changes."""
        old, new = space.words_of(self.plan.site), space.words_of(self._new_site)
        return [
            {"setting": name, "old": _text(old[name]), "new": _text(new[name])}
            for name in new
            if new[name] != old[name]
        ]

    def toml_lines(self) -> list[str]:
        """The new settings as fields, for a site's file."""
        return [f"{name} = {[*values]}" for name, values in (self.fields or {}).items()]

    def _rows_with_settings(self) -> list[Row]:
        """As the plan's rows, for the fleet or, if that does not fit, the most devices."""
        if not self.fields or not self.with_settings:
            return []
        return rows_at(self.with_settings, self.devices_with_settings, self.battery)

    @property
    def devices_with_settings(self) -> int:
        """The fleet that the rows with the new settings are for."""
        return (
            min(self.plan.devices, self.with_settings.devices if self.with_settings else 0)
            or self.plan.played_devices
        )

    @cached_property
    def findings(self) -> list[str]:
        """The verdict first."""
        plan = self.plan
        findings = [wording.verdict(plan), " ".join(wording.details(plan)), wording.sensitivity(plan)]
        if self.fields and self.with_settings:
            ratios = energy_ratios(plan.found, self.with_settings)
            findings.append(wording.of_search(plan, self.with_settings, ratios))
        elif self.with_settings:
            findings.append(wording.NOTHING_BETTER)
        return findings

    @cached_property
    def summary(self) -> dict[str, Any]:
        """All of the JSON but its rows."""
        plan, site = self.plan, self.plan.site
        summary = {"verdict": wording.verdict(plan), "devices": plan.devices, **plan.answer(plan.found)}
        summary |= {
            "rows_for_devices": plan.played_devices,
            "by_survey": plan.by_survey,
            "by_devices": plan.by_devices,
            "settings_taken": space.words_of(site),
            "not_modelled": [*site.sib2.unmodelled] if site.sib2 else [],
            "assumptions": wording.assumptions(plan, self.battery),
            "site": site.describe(),
        }
        if self.with_settings:
            new = space.words_of(self._new_site)
            summary |= {
                "settings": {name: new[name] for name in sib2.names_of(space.SEARCHED) if name in new}
            }
            answer = plan.answer(self.with_settings)
            summary |= {
                "fits_with_settings": answer["fits"],
                "most_devices_with_settings": answer["most_devices"],
                "most_devices_with_settings_ci95": answer["most_devices_ci95"],
                "limited_by_with_settings": answer["limited_by"],
                "carriers_with_settings": answer["carriers"],
            }
            summary |= {"fields_with_settings": self.fields, "rows_with_settings": self._rows_with_settings()}
        return summary

    def _traffic(self) -> list[Row]:
        return [
            {"traffic": one.name, "timing": wording.timing(one)}
            | {
                name: getattr(one, name)
                for name in ("share", "bytes", "every_hours", "deadline_s", "missed_target")
            }
            for one in self.plan.found.loads.fleet.classes
        ]

    def publish(self, folder: Path, made_by: Row) -> None:
        """Write the page, with its data and plots beside it."""
        from nbiot_gym.experiments.output.figures import plan as figures

        plan, site, summary = self.plan, self.plan.site, self.summary
        tables: dict[str, Sequence[Row]] = {
            wording.rows_title(plan.played_devices): _for_the_page(plan.rows),
            "If the survey is off": plan.by_survey,
            "New settings": self.changed_settings(),
            f"{wording.rows_title(self.devices_with_settings)} with the new settings": _for_the_page(
                summary.get("rows_with_settings", [])
            ),
            "The traffic": self._traffic(),
            "The cell's settings": self.settings_taken(),
        }
        bars = [
            {"label": f"Survey {row['survey_db']:+} dB" if row["survey_db"] else "As surveyed", **row}
            for row in plan.by_survey
        ]
        if self.fields and self.with_settings:
            bars.append({"label": "New settings", **plan.answer(self.with_settings)})

        def in_view(most_devices: int) -> int | None:
            return plan.devices if plan.devices <= FLEET_IN_VIEW * most_devices or not most_devices else None

        with results.publishing(
            folder,
            plan.rows,
            f"plan for {site.name}",
            {**made_by, **summary},
            findings=self.findings,
            columns=_COLUMNS,
            handout=Handout({title: rows for title, rows in tables.items() if rows}, summary["assumptions"]),
        ) as draft:
            figures.plot_most_devices(
                draft / "most-devices", bars, in_view(max(bar["most_devices"] for bar in bars))
            )
            if plan.by_devices:
                figures.plot_missed(
                    draft / "share-missed",
                    plan.by_devices,
                    self._traffic(),
                    plan.found.ci95,
                    in_view(plan.found.devices),
                )
            is_covered = plan.losses_db <= coverage_db(site)
            level = np.where(is_covered, level_of(site.level_edges_db, plan.losses_db), site.levels)
            figures.plot_survey(draft / "survey", site.nrs_dbm - plan.losses_db, level, site.levels)
