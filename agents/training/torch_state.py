"""A network and its optimiser as plain arrays, for a checkpoint."""

from collections.abc import Mapping
from typing import Any

import torch

from nbiot_gym.utils.arrays import Array
from nbiot_gym.utils.stored_values import check_array


def module_state(module: torch.nn.Module, adam: torch.optim.Optimizer, prefix: str = "") -> dict[str, Array]:
    """A network's parameters and Adam's moments, by name."""
    arrays = {}
    for name, parameter in module.named_parameters():
        arrays[f"{prefix}network/{name}"] = parameter.detach().numpy()
        arrays |= {f"{prefix}adam/{name}/{k}": v.numpy() for k, v in adam.state[parameter].items()}
    return arrays


def restore_module(
    module: torch.nn.Module, adam: torch.optim.Optimizer, arrays: Mapping[str, Any], prefix: str = ""
) -> None:
    """The reverse of `module_state`. Raises `KeyError` or `ValueError` for a missing or misshapen array."""

    def stored(name: str, shape: tuple[int, ...]) -> torch.Tensor:
        check_array(prefix + name, arrays[prefix + name], shape)
        return torch.tensor(arrays[prefix + name])

    for name, parameter in module.named_parameters():
        shape = tuple(parameter.shape)
        parameter.data.copy_(stored(f"network/{name}", shape))
        moments = {"step": (), "exp_avg": shape, "exp_avg_sq": shape}
        adam.state[parameter] = {key: stored(f"adam/{name}/{key}", own) for key, own in moments.items()}
