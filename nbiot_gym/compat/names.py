"""Released names that have left their module or class."""

from nbiot_gym.compat.names_of_agents import RENAMED as OF_AGENTS
from nbiot_gym.compat.names_of_kernels import RENAMED as OF_KERNELS

# Below `nbiot_gym`: by present module, each old name or `Class.member`, and the `module:name` that serves it.
RENAMED: dict[str, dict[str, str]] = {
    **OF_AGENTS,
    **OF_KERNELS,
    "agents.shipped": {"TUNED_KIND": "agents.tuned:TUNED_KIND", "load_tuned": "agents.tuned:load_tuned"},
    "agents.training.recipe": {"Recipe.next_stint": "agents.training.recipe:Recipe.rollouts_to_checkpoint"},
    "experiments.bench.tuning": {"Point": "experiments.bench.tuner:Point"},
    "experiments.output.results": {name: f"experiments.output.rows:{name}" for name in ("column", "grouped")},
    "experiments.cli.options": {
        name: f"compat.commands:{name}"
        for name in ("with_link_flags", "SnrTrace", "SnrColumn", "TraceStart", "TracePart")
    },
}
