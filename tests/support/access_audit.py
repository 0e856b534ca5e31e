"""The audit of a cell, for an episode of Access-v0. It too imports nothing of the simulator."""

from itertools import groupby, pairwise

import numpy as np
from cell_audit import NPRACH_STARTS_MS, RU_MS, UNITS, Audit, require

STEP_MS, STEPS_PER_SIB2 = 2560, 16
NPRACH_PERIODS_MS = (40, 80, 160, 240, 320, 640, 1280, 2560)


def audit_access(episode):
    """Raises `Breach` for the first rule that is broken."""
    AccessAudit(episode).run()


class AccessAudit(Audit):
    def decisions(self):
        return iter(())

    def uplink_use(self, events):
        """In a dense layout, a higher level's NPRACH lies on some occasions of a lower one, which loses them."""
        return self.use_of(events[events["kind"] == "npusch"]) + self.reserved

    def check_data(self, grant, sent, before, info):
        own = self.own[grant.device]
        require(any(one.what == "msg4" and not one.failed for one in own), "data without a connection")
        for message in sent:
            sizes = [RU_MS[message.width] * units * 2**power for units in UNITS for power in range(8)]
            require(len(message.times) in sizes, "length", message.start)

    def check_nprach(self):
        """While a layout is in force, each level has one legal resource. Layout 0 is the scenario's."""
        rows = {row[2:6] for row in self.nprach.tolist() if row[2] > 0}
        resources = [
            {row for row in rows if row[1] - row[0] == self.preamble_ms(level)}
            for level in range(self.levels)
        ]
        require(sum(map(len, resources)) == len(rows), "NPRACH of no level")
        first_steps = []
        for layout, own in groupby(enumerate(self.infos), lambda pair: pair[1]["layout"]):
            steps = [step for step, _ in own]
            first_steps.append(steps[0])
            until_ms = min(STEP_MS * steps[-1], self.events["start_ms"].max())
            for level, resource in enumerate(resources):
                self.check_resource(layout, level, resource, STEP_MS * steps[0], until_ms)
        periods = [(step - 1) // STEPS_PER_SIB2 for step in first_steps[1:]]
        require(len(set(periods)) == len(periods), "two layouts in one period of SIB2", first_steps)
        self.keep_occasions(resources)

    def check_resource(self, layout, level, resource, from_ms, until_ms):
        rows = {row for row in resource if from_ms <= row[0] < until_ms}
        places = {row[2:] for row in rows}
        require(
            len(places) <= 1 and places <= {(3 * a, 3 * b) for a in range(4) for b in range(1, 5 - a)},
            "tones",
        )
        periods = [self.of("nprach_period_ms", level)] if layout == 0 else NPRACH_PERIODS_MS
        legal = [
            {at for at in range(start, until_ms, period) if at >= from_ms}
            for period in periods
            for start in NPRACH_STARTS_MS
            if start < period
        ]
        # Far from any message, occasions are not listed.
        starts, sent = {row[0] for row in rows}, self.events[self.events["kind"] != "nprach"]["start_ms"]
        require(
            any(
                starts <= own and all(np.abs(sent - at).min(initial=10**9) > 10_000 for at in own - starts)
                for own in legal
            ),
            "NPRACH missing",
            (layout, level),
        )

    def check_rewards(self):
        times = [info["time_ms"] for info in self.infos]
        require(all(later - earlier == STEP_MS for earlier, later in pairwise(times)), "a step's length")
        levels = (self.reports["coupling_loss_db"][:, None] >= self.scenario.level_edges_db).sum(axis=1)
        worth = 1 / (np.bincount(levels)[levels] * len(set(levels)))
        delivered = self.reports["fate"] == "delivered"
        steps = np.searchsorted(times[1:], self.reports["end_ms"][delivered])
        require(np.allclose(np.bincount(steps, worth[delivered], len(self.rewards)), self.rewards), "reward")
