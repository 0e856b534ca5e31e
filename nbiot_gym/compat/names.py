"""Released names that have left their module or class."""

from nbiot_gym.compat.names_of_agents import RENAMED as OF_AGENTS
from nbiot_gym.compat.names_of_kernels import RENAMED as OF_KERNELS

# Below `nbiot_gym`: by present module, each old name or `Class.member`, and the `module:name` that serves it.
RENAMED: dict[str, dict[str, str]] = {**OF_AGENTS, **OF_KERNELS}
