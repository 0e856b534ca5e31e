"""The tracker's weights in torch, and their training on the true SNR."""

from typing import Any

import torch
from torch import Tensor

from nbiot_gym.agents.general.clues import Clues
from nbiot_gym.agents.general.tracker import QUANTILES, Levels, track, weight_shapes

_ROWS_PER_UPDATE = 128
_MOST_GRADIENT = 1.0
_SHARPEST_DB = 0.3  # errors count in units of the tracker's own deviation, plus this


class TrackerLearner(torch.nn.Module):
    """Steps the tracker through a rollout, and then learns from that rollout by backpropagation through time."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.weights = torch.nn.ParameterDict()
        for name, shape in weight_shapes(units).items():
            scale = 0.0 if len(shape) == 1 else (0.1 if name == "output_weight" else 1.0) / shape[0] ** 0.5
            self.weights[name] = torch.nn.Parameter(scale * torch.randn(shape))
        # Memories of all lengths.
        self.weights["gate_bias"].data[units : 2 * units] = torch.linspace(-1, 4, units)
        self.optimizer = torch.optim.Adam(self.parameters(), betas=(0.9, 0.99), fused=True)
        self.memory_size = len(Levels._fields) + units

    def follow(self, clues: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """From clues (steps, `Clues`, n) and the memory (n, `memory_size`): quantiles (steps, n, 5) in dB, and
        the memory after the last step."""
        weights: dict[str, Any] = dict(self.weights.items())
        levels, state = Levels(*memory[:, : len(Levels._fields)].unbind(1)), memory[:, len(Levels._fields) :]
        quantiles_db = []
        for step in clues:
            # The last belief enters as a plain fact. That spares the gradient its least stable path.
            levels = levels._replace(
                median_db=levels.median_db.detach(), deviation_db=levels.deviation_db.detach()
            )
            now_db, levels, state = track(torch, weights, Clues(*step), levels, state)
            quantiles_db.append(now_db)
        return torch.stack(quantiles_db), torch.concat([torch.stack(list(levels), 1), state], 1)

    def learn(self, clues: Tensor, memory: Tensor, met_db: Tensor, learning_rate: float) -> float:
        """One pass over a rollout that began with `memory`, whose transmissions met the SNRs `met_db` (steps, n).
        Returns the mean error of the median, in dB."""
        self.optimizer.param_groups[0]["lr"] = learning_rate
        errors_db = []
        for rows in torch.split(torch.randperm(len(memory)), _ROWS_PER_UPDATE):
            quantiles_db, _ = self.follow(clues[:, :, rows], memory[rows])
            error_db = met_db[:, rows, None] - quantiles_db
            pinball_db = (error_db * (torch.tensor(QUANTILES) - (error_db < 0).float())).sum(dim=2)
            deviation_db = (quantiles_db[..., 3] - quantiles_db[..., 1]).detach() / 2
            self.optimizer.zero_grad()
            (pinball_db / (deviation_db + _SHARPEST_DB)).mean().backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(self.parameters(), _MOST_GRADIENT)
            self.optimizer.step()
            errors_db.append(error_db[..., 2].abs().mean().item())
        return sum(errors_db) / len(errors_db)
