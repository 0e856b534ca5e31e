"""What both environments of a cell reveal of an episode, for scoring and for audits."""

from nbiot_gym.cell.simulator import Cells
from nbiot_gym.envs.batch import BatchEnv
from nbiot_gym.envs.one_row import OneRowEnv
from nbiot_gym.utils.arrays import Records


class OneCell(OneRowEnv):
    """A single environment."""

    simulator: Cells

    def events(self) -> Records:
        """Everything on the air in this episode, a row for each unbroken stretch. Needs `log_events=True`.

        The fields are `kind` ("nprach", "npdcch", "npdsch" or "npusch"), `device` (-1 for a shared resource),
        `start_ms`, `end_ms` (exclusive), `first_tone`, `tones`, `subcarrier` (-1 at 15 kHz); and `message`,
        `number` and `failed`, which tell what the stretch is part of, and whether any of its receivers missed that.
        An "nprach" row is the reserved resource. Those more than 15 s from any message,
        from the start and from the present are left out.
        """
        return self.simulator.events()

    def reports(self) -> Records:
        """Each report's `fate`, coupling loss, times, RUs and energy. It tells the truth: it is not for a policy."""
        return self.simulator.reports()


class SeveralCells(BatchEnv):
    """A native vector environment."""

    simulator: Cells

    def events(self, row: int = 0) -> Records:
        """`OneCell.events` of one environment."""
        return self.simulator.events(row)

    def reports(self, row: int = 0) -> Records:
        """`OneCell.reports` of one environment."""
        return self.simulator.reports(row)
