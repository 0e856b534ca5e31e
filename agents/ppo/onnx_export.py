"""A trained agent as one ONNX model: its filter, its network and its choice of grant."""

import json
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nbiot_gym import __version__
from nbiot_gym.agents.ppo.agent import Agent
from nbiot_gym.sim import observation as ob
from nbiot_gym.utils import files
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.claims import writing_file
from nbiot_gym.utils.logs import silenced

try:
    import onnx
    from onnxscript import opset18 as op
    from onnxscript import optimizer
except ImportError as error:
    raise InputError('The export needs ONNX. In the checkout, run: pip install ".[onnx]"') from error

_IR_VERSION = 8  # the lowest with opset 18, which is the lowest that torch's exporter writes

# From (xp, observations, memory) to (actions, memory).
Step = Callable[[Any, Tensor, Tensor], tuple[Tensor, Tensor]]


def export_onnx(agent: Agent, path: files.PathLike, overwrite: bool = False) -> None:
    """Write a specialist as the model that `write_model` describes. Its memory is 9 numbers."""
    encoding = agent.encoding

    def step(xp: Any, obs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        features, base, memory = encoding.observe(xp, obs, memory)
        return encoding.actions(xp, base, agent.logits(xp, features).argmax(1)), memory

    write_model(step, np.array(encoding.snr_filter.prior), agent.made_by, path, overwrite)


def write_model(
    step: Step, first_memory: Floats, made_by: Mapping[str, Any], path: files.PathLike, overwrite: bool
) -> None:
    """Inputs: `observation`, float32 (n, 38), and `memory`, float64. Outputs: `action`, int64 (n, 2), and
    `next_memory`. An episode's first observation resets its memory, so start with zeros.

    A model cannot raise an error, so it outlives numbers that are not finite. The last estimate stands in for
    such an estimate. With any other such field, the memory stays as it was. Such a memory starts afresh.
    """
    with writing_file(path, overwrite) as file:
        # The exporter warns of its own deprecations and of packages that we do not use, which no user can act on.
        with silenced("torch.onnx"), warnings.catch_warnings(action="ignore"):
            model = _to_onnx(_Model(step, first_memory))
        model.producer_name, model.producer_version, model.ir_version = "nbiot-gym", __version__, _IR_VERSION
        onnx.helper.set_model_props(model, {"made_by": json.dumps(made_by)})
        files.write_atomically(file, model.SerializeToString())


class _Model(torch.nn.Module):
    def __init__(self, step: Step, first_memory: Floats) -> None:
        super().__init__()
        self.step, self.first_memory = step, first_memory

    def forward(self, observation: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        obs, is_whole = _repaired(observation.double())
        goes_on = (obs[:, ob.HISTORY + ob.OUTCOME] != 0) & memory.isfinite().all(1)
        memory = torch.where(goes_on[:, None], memory, torch.asarray(self.first_memory))
        actions, next_memory = self.step(torch, obs, memory)
        is_sound = is_whole & next_memory.isfinite().all(1)
        return actions, torch.where(is_sound[:, None], next_memory, memory)


def _repaired(obs: Tensor) -> tuple[Tensor, Tensor]:
    """Finite observations, and whether each had all the fields that an agent cannot do without."""
    fields, space = torch.arange(ob.SIZE), ob.observation_space()
    last_estimate, outcome = ob.HISTORY + ob.SEEN_SNR, ob.HISTORY + ob.OUTCOME
    # The history repeats a bad estimate for eight steps, and agents read only its newest entry.
    is_estimate = (fields == ob.SNR) | (fields == last_estimate)
    can_be_spared = is_estimate | (fields > outcome)
    is_finite = obs.isfinite()
    zeroed = torch.where(is_finite, obs, 0.0)
    estimate = torch.where(is_finite[:, ob.SNR], zeroed[:, ob.SNR], zeroed[:, last_estimate])
    stand_ins = torch.where(is_estimate, estimate[:, None], (fields == outcome).double())
    low, high = (torch.asarray(bound, dtype=torch.float64) for bound in (space.low, space.high))
    return torch.where(is_finite, obs, stand_ins).clip(low, high), (is_finite | can_be_spared).all(1)


def _to_onnx(module: _Model) -> onnx.ModelProto:
    examples = torch.zeros(2, ob.SIZE), torch.zeros(2, len(module.first_memory), dtype=torch.float64)
    rows = {0: torch.export.Dim("n")}
    program = torch.onnx.export(
        module.eval(),
        examples,
        dynamo=True,
        dynamic_shapes=(rows, rows),
        output_names=["action", "next_memory"],
        opset_version=op.version,
        # Torch 2.8 ignores a function whose parameters are not named as the operator's.
        custom_translation_table={
            torch.ops.aten.scalar_tensor.default: _exact_constant,
            torch.ops.aten.asinh.default: _asinh,
        },
        optimize=False,  # it takes the 1e-12 that guards a logarithm for 0, and drops it
        verbose=False,
    )
    assert program is not None
    optimizer.fold_constants(program.model)
    optimizer.remove_unused_nodes(program.model)
    model: onnx.ModelProto = program.model_proto
    graph = model.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer, *graph.value_info):
        part.ClearField("metadata_props")  # stack traces, with this machine's paths
    return model


def _exact_constant(
    s: float,
    dtype: int = onnx.TensorProto.FLOAT,
    layout: str = "",
    device: str = "",
    pin_memory: bool = False,
) -> Any:
    """The exporter would round a Python number to float32, even in a float64 formula."""
    return op.Constant(value=onnx.helper.make_tensor("", dtype, [], [s]))


def _asinh(self: Any) -> Any:
    """ONNX Runtime has this operator for float32 alone."""
    one = _exact_constant(1.0, onnx.TensorProto.DOUBLE)
    return op.Log(op.Add(self, op.Sqrt(op.Add(op.Mul(self, self), one))))
