"""A user's saved Stable-Baselines3 model, as a policy. Loading unpickles, so the file must be trusted."""

import importlib
import json
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from nbiot_gym.agents.as_trained import AsTrained
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError

# By a word in the module of the model's policy class. PPO also loads A2C and TRPO, whose policies are the same.
_ALGORITHMS = {
    "maskable": ("sb3_contrib", "MaskablePPO"),
    "recurrent": ("sb3_contrib", "RecurrentPPO"),
    "qrdqn": ("sb3_contrib", "QRDQN"),
    "dqn": ("stable_baselines3", "DQN"),
    "": ("stable_baselines3", "PPO"),
}


class Sb3Model(AsTrained):
    """Loads a model and plays it as it was trained. `vec_normalize` is by default a file beside it."""

    def __init__(
        self, path: files.PathLike, envs: Any, vec_normalize: Any = None, mode_assumed: bool = False
    ) -> None:
        file = files.existing_file(path, "SB3 model")
        try:
            with zipfile.ZipFile(file) as archive:
                module = json.loads(archive.read("data"))["policy_class"]["__module__"]
        except (zipfile.BadZipFile, KeyError, ValueError) as error:
            raise InputError(f"{file} is no SB3 model. Give a file from model.save().") from error
        package, algorithm = next(found for word, found in _ALGORITHMS.items() if word in module)
        try:
            model = getattr(importlib.import_module(package), algorithm).load(file, device="cpu")
        except ImportError as error:
            raise InputError(f"{file} needs a package that is missing ({error}). Install it.") from error
        if vec_normalize is None and (vec_normalize := statistics_beside(file)):
            warnings.warn(
                f"{file} is scored with the statistics in {vec_normalize}. Confirm that with --vec-normalize "
                "and their path. If they are another model's, give --vec-normalize none.",
                stacklevel=1,
            )
        super().__init__(model, envs, vec_normalize, str(file), mode_assumed)


def statistics_beside(model: Path) -> Path | None:
    """The file named after the model, else the folder's. The second name is that of SB3's `CheckpointCallback`."""
    names = (
        f"{model.stem}_vecnormalize.pkl",
        re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1.pkl", model.stem, count=1),
        f"{model.stem}/vecnormalize.pkl",
        "vecnormalize.pkl",
        "vec_normalize.pkl",
    )
    return next((model.parent / name for name in names if (model.parent / name).is_file()), None)
