"""From whatever a user gives `score` or `bench` to a policy for the environments at hand."""

import copy
import importlib
import inspect
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from nbiot_gym.agents import shipped
from nbiot_gym.agents.as_trained import AsTrained, is_sb3_model, takes_masks
from nbiot_gym.agents.base import BasePolicy
from nbiot_gym.agents.policy import Policy, Setting
from nbiot_gym.agents.registry import check_kind, make_policy, paired, setting_of, split_pair
from nbiot_gym.agents.tuned import TuningMismatchWarning
from nbiot_gym.scoring.kinds import kind_of
from nbiot_gym.scoring.playing import Predictor
from nbiot_gym.utils.checks import InputError, suggestion
from nbiot_gym.wrappers.unwrapping import scenario_of, simulator_of

_IMPORT_PATH = re.compile(r"[\w.]+:[\w.]+")


def is_import_path(source: str) -> bool:
    """Whether it is `module:name`, and no file of that name exists."""
    return bool(_IMPORT_PATH.fullmatch(source)) and not Path(source).exists()


def imported(path: str) -> Any:
    """What `module:name` names. The module may lie in the working folder."""
    module_name, name = path.split(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))  # as `python -m` does
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except (ImportError, SyntaxError, TypeError) as error:
        is_absent = f"{module_name}.".startswith(f"{getattr(error, 'name', None)}.")
        fix = "Run from the folder that holds it" if is_absent else "Correct that in the module"
        raise InputError(f"Cannot import {module_name!r}: {error}. {fix}.") from error
    if not hasattr(module, name):
        raise InputError(f"The module {module_name} has no {name!r}.{suggestion(name, dir(module))}")
    return getattr(module, name)


def policy_for(
    source: Any, envs: Any, vec_normalize: Any = None, *, mode_assumed: bool = False, **parameters: Any
) -> Predictor:
    """A policy that plays this vector environment. A `Policy` object is copied, so playing leaves it as it was.

    Args:
        source: A name, a run's folder, `module:name`, a class, an object with `predict`, or a function that
            takes the environment and returns such an object.
        vec_normalize: As in `AsTrained`.
        mode_assumed: Likewise.
        parameters: For a policy given by name.
    """
    policy = _made_from(source, envs, parameters)
    if isinstance(policy, BasePolicy):
        name = source if isinstance(source, str) else type(policy).__name__
        check_kind(type(policy), name, kind_of(scenario_of(envs)))
        if vec_normalize is not None and vec_normalize is not False:
            raise InputError("A Policy reads observations as they are. Leave vec_normalize out.")
    if isinstance(policy, Policy):
        if policy.setting.grants is simulator_of(envs).grants:  # it was made for these environments
            return policy
        moved = policy.copy_for(envs)
        _warn_of_other_tuning(policy, moved.setting)
        return moved
    if is_sb3_model(policy) or takes_masks(policy) or vec_normalize is not None:
        return AsTrained(policy, envs, vec_normalize, mode_assumed=mode_assumed)
    if policy is source and (hasattr(policy, "reseed") or hasattr(policy, "separate_episodes")):
        copied: Predictor = copy.deepcopy(policy)  # scoring calls these, and they change it
        return copied
    return policy


def _warn_of_other_tuning(policy: Policy, new: Setting) -> None:
    """Warn if it carries values that `make_policy` chose for another scenario: they can double its cost."""
    name, there = policy.tuned_as or ("", {})
    here = shipped.tuned_parameters(name, new.scenario)
    kept = [f"{key}={value}" for key, value in there.items() if value != here.get(key)]
    if kept:
        warnings.warn(
            f"This {name} keeps values that were tuned for another scenario or mode ({', '.join(kept)}), and may "
            f"do far worse here. For the values tuned here, give the name {name!r}.",
            TuningMismatchWarning,
            stacklevel=1,
        )
    elif there:
        shipped.warn_if_tuned_elsewhere(new.scenario)


def _label(source: Any) -> str:
    return source if isinstance(source, str) else getattr(source, "__name__", None) or repr(source)


def _own_link(path: str, envs: Any, **parameters: Any) -> Policy:
    link = policy_for(path, envs, **parameters)
    if not isinstance(link, Policy) or link.is_bound:
        raise InputError(f"After the +, {path} must give a subclass of Policy that reads no true SNR.")
    return link


def _made_from(source: Any, envs: Any, parameters: dict[str, Any]) -> Predictor:
    """The object with `predict` that a source of `policy_for` gives, as it is."""
    label, kind = _label(source), kind_of(scenario_of(envs))
    if isinstance(source, str | os.PathLike):
        if os.fspath(source).endswith(".zip"):
            raise InputError(
                f"{source} looks like an SB3 model. Loading one unpickles it, which can run any code. "
                "If you trust the file, give it as --sb3-model, or in Python load it and give the model."
            )
        if os.fspath(source).endswith(".py"):
            raise InputError(
                f"{source} is a module. Name the policy in it, as in {Path(source).stem}:MyPolicy."
            )
        scheduler, path = split_pair(os.fspath(source), kind)
        if not (isinstance(source, str) and is_import_path(path)):
            return cast(Predictor, make_policy(source, envs, **parameters))
        if scheduler:
            return paired(setting_of(envs), scheduler, path, _own_link, **parameters)
        source = imported(source)
    policy: Predictor = source
    if inspect.isclass(source) and issubclass(source, BasePolicy):
        check_kind(source, label, kind)
        if inspect.isabstract(source):
            raise InputError(f"{label} has no act. Define it, as its base class describes.")
        arguments = [source.setting_of(envs), *([envs] if source.is_bound else [])]
        fix = "Let __init__ take the setting first, and give the rest defaults"
        policy = _called(source, arguments, "the setting", fix)
    elif inspect.isclass(source) or (callable(source) and not hasattr(source, "predict")):
        fix = "Give the object, such as a trained model, or a function that takes only the environment"
        policy = _called(
            source, [envs] if inspect.signature(source).parameters else [], "the environment", fix
        )
    if isinstance(policy, Policy) and not hasattr(policy, "setting"):
        raise InputError(
            f"{label}'s __init__ must take the setting first, and call super().__init__(setting)."
        )
    if not hasattr(policy, "predict"):
        raise InputError(
            f"{label} gives no policy. It must be a subclass of Policy, an object with predict, "
            "or a function that takes the environment and returns one."
        )
    return policy


def _called(maker: Callable[..., Predictor], arguments: list[Any], given: str, fix: str) -> Predictor:
    try:
        inspect.signature(maker).bind(*arguments)
    except TypeError as error:
        raise InputError(f"{_label(maker)} cannot be made from {given} alone ({error}). {fix}.") from error
    return maker(*arguments)
