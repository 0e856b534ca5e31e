"""Cells whose random access a policy steers: what `Access-v0` keeps as its `simulator`."""

from typing import Any

import numpy as np

from nbiot_gym.cell.access_observation import AccessObservation
from nbiot_gym.cell.envs import timeline
from nbiot_gym.cell.kernels import steering
from nbiot_gym.cell.settings.carrier import LEVELS, STEPS_PER_SIB2
from nbiot_gym.cell.settings.loads import Options
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.cell.simulator import Cells, check_actions, limits_of, own_settings
from nbiot_gym.rendering.renderer import Screen, limits_of_mode
from nbiot_gym.sim.inputs import check_count
from nbiot_gym.utils.arrays import Bools, Ints, Pixels, Records


class SteeredCells(Screen, Cells):
    """`Cells` that step 2.56 s at a time, with a picture of the episode so far if there is a `render_mode`."""

    action_parts = ("open classes", "deepest level", "backoff", "layout")

    def __init__(
        self,
        scenario: CellScenario,
        count: int,
        render_mode: str | None = None,
        log_events: bool = False,
        step_limit: int | None = None,
    ) -> None:
        check_count(count, {**limits_of(scenario, log_events), **limits_of_mode(render_mode)})
        Cells.__init__(self, scenario, count, log_events, step_limit)
        self.observations = np.zeros((count, steering.SIZE), np.float32)
        self._first = np.zeros(steering.SIZE, np.float32)
        self._first[steering.FIRST_SETTING : steering.ENTRY_SIZE] = [*own_settings(scenario).values()]
        self._first /= steering.INDEX_SCALE
        layouts = [
            layout.tobytes()
            for layout in self.tables.nprach[["start_ms", "period_ms", "offset", "preambles"]]
        ]
        self._is_distinct = np.array([layouts.index(layout) == index for index, layout in enumerate(layouts)])
        if render_mode is not None:
            Screen.__init__(self, render_mode, count)
            self._moments = [list[timeline.Moment]() for _ in range(count)]

    def start(self, rows: Ints, options: Options | None = None) -> None:
        """Begin the next episode in these rows. No time passes before the first action."""
        self._draw_episodes(rows, options)
        self.observations[rows] = self._first
        if self._mode:
            for row in rows.tolist():
                self._moments[row] = [self.moment(row)]
            self.follow()

    def known_at_start(self, rows: Ints) -> dict[str, Any]:
        """By info key, what is not zero when an episode has just begun."""
        return own_settings(self.scenario)

    def step(self, actions: Ints, results: Records) -> None:
        """Apply int64 actions (count, 4), and fill the running rows of an array of `steering.RESULT`."""
        check_actions(actions, steering.ACTION_COUNTS, self.action_parts)
        if self.log_events and self._carriers["steps"].max() >= STEPS_PER_SIB2 * self._spare_entries:
            self._lengthen_logs()
        steering.begin_steps(self.tables, self.state, actions)
        played = self.play_by_rule()
        steering.end_steps(self.tables, self.state, played, self.observations, results)
        self._pay_own_reward(results)
        if self._mode:
            for row in np.flatnonzero(played["stepped"]).tolist():
                self._moments[row].append(self.moment(row))
            self.follow()

    def _lengthen_logs(self) -> None:
        """Each change of layout takes an entry, and only the episode's length limits those."""
        old, used, added = self.state.log, self._carriers["logged"].max(), self._spare_entries + 64
        log = np.zeros((self.count, old.shape[1] + added), old.dtype)
        log[:, :used] = old[:, :used]
        self.state = self.state._replace(log=log)
        self._spare_entries += added

    @property
    def _future_from_ms(self) -> int:
        return super()._future_from_ms if self._carriers["steps"].item() else 0

    def action_masks(self) -> Bools:
        """For each value of each part in turn, whether it has an effect of its own: (count, 35).

        Between changes of SIB2, the only layout is the one that was last taken.
        """
        classes, levels, backoffs, layouts = (np.arange(size) for size in steering.ACTION_COUNTS)
        carriers = self._carriers
        is_read = (carriers["steps"] % STEPS_PER_SIB2 == 0) & (
            carriers["layout_change_ms"] <= carriers["now_ms"]
        )
        always = np.concatenate(
            [classes >= 0, (levels < self.scenario.levels - 1) | (levels == LEVELS - 1), backoffs >= 0]
        )
        by_layout = np.where(
            is_read[:, None], self._is_distinct, layouts == carriers["layout_after"][:, None]
        )
        return np.concatenate([np.tile(always, (self.count, 1)), by_layout], axis=1)

    def moment(self, row: int = 0) -> timeline.Moment:
        """A cell at the end of its last step. It tells the truth."""
        carrier, seen = self._carriers[row], AccessObservation(self.observations[row])
        counts = [carrier[name] for name in ("steps", "arrived", "delivered", "missed")]
        counts += [seen.heard[0].sum(), seen.msg3_decoded[0].sum(), *seen.settings[0]]
        return timeline.Moment(*map(int, counts))

    def stop_rendering(self) -> None:
        """Go on as with no `render_mode`."""
        self._mode = None

    def _text(self, row: int) -> str:
        return timeline.as_text(self.scenario.name, self._moments[row])

    def _frame(self, row: int) -> Pixels:
        from nbiot_gym.cell.envs.timeline_picture import TimelinePicture

        picture = self._picture = self._picture or TimelinePicture()
        return picture.draw(self.scenario.name, self._moments[row])
