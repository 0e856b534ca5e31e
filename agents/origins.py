"""Telling from the size of its observations where a model was trained, for advice that fits."""

from typing import Any

from nbiot_gym.agents.access.guide import AccessGuide
from nbiot_gym.agents.cell.guide import SchedulingGuide
from nbiot_gym.agents.ppo import encoding
from nbiot_gym.agents.registry import CATALOGUES
from nbiot_gym.scoring.kinds import ACCESS, CELL, LINK, EnvKind

_GUIDED_SIZES = {LINK: encoding.FEATURES, CELL: SchedulingGuide.features, ACCESS: AccessGuide.features}
# By the shape of an observation: the kind of environment, and whether `Guided` wraps it.
_ORIGINS = {(size,): (kind, True) for kind, size in _GUIDED_SIZES.items()} | {
    (catalogue.base.observation_size,): (kind, False) for kind, catalogue in CATALOGUES.items()
}


def advice_for(own: Any, seen: Any, kind: EnvKind) -> str:
    """For a model of observations of the shape `own`, which was given `seen` in this kind of environment."""
    origin, is_guided = _ORIGINS.get(own, (kind, None)) if isinstance(own, tuple) else (kind, None)
    wrapper = "wrapper=Guided or --wrapper guided" if is_guided else "no wrapper"
    if origin is not kind:
        home = origin.home
        return (
            f"They are those of {home.env_id}, so it cannot play {kind.home.env_id}. Give it to score or "
            f"{home.command}bench with {home.a_scenario}, and {wrapper}. "
            "For this scenario, train another."
        )
    advice = "Give the wrapper that it was trained with, as wrapper= or --wrapper."
    if is_guided is not None and own != seen:
        return f"{advice} By the size of its observations, that is {wrapper}."
    return advice + _stacking_advice(own, seen)


def _stacking_advice(own: Any, seen: Any) -> str:
    if not all(isinstance(shape, tuple) and len(shape) == 1 for shape in (own, seen)):
        return ""
    frames, rest = divmod(own[0], seen[0])
    return (
        " If it was trained under VecFrameStack, load it with such an environment as env=, or end the wrapper with "
        f'Gymnasium\'s FlattenObservation(FrameStackObservation(env, {frames}, padding_type="zero")).'
    ) * (frames > 1 and not rest)
