"""What the commands that compare policies share, on a link and in a cell."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nbiot_gym.experiments.cli import output
from nbiot_gym.utils.checks import check_choice
from nbiot_gym.utils.files import expanded

if TYPE_CHECKING:
    from nbiot_gym.experiments.bench.candidates import Candidate

MISSED = "{missed:.2%} [{missed_ci95[0]:.2%}, {missed_ci95[1]:.2%}]"  # a table's cell

_FEWEST_EPISODES = 30


def versus_from(versus: str | None, candidates: Sequence["Candidate"], *others: str) -> str:
    """The label that `--versus` names, or one of `others`. By default luts, else the first that is no bound.

    A study's folder gives its first run, which stands for the study in a leaderboard.
    """
    labels = [candidate.label for candidate in sorted(candidates, key=lambda candidate: candidate.is_bound)]
    if versus and versus not in (*labels, *others):
        versus = next((label for label in labels if Path(label).parent == expanded(versus)), versus)
    return check_choice("--versus", versus or ("luts" if "luts" in labels else labels[0]), [*labels, *others])


def warn_of_few(episodes: int) -> None:
    """Where an interval over this many episodes cannot be trusted."""
    if episodes < _FEWEST_EPISODES:
        output.warn(f"With fewer than {_FEWEST_EPISODES} episodes, bootstrap intervals come out too narrow.")


def made_by(
    candidates: Sequence["Candidate"], scenarios: Sequence[Any], seed: int, episodes: int
) -> dict[str, Any]:
    """How the results came about. Warns of too few episodes."""
    from nbiot_gym.experiments.bench.benchmark import row_key

    warn_of_few(episodes)
    parameters = [
        row_key(candidate, scenario) | used
        for scenario in scenarios
        for candidate in candidates
        if (used := candidate.parameters(scenario))
    ]
    described = [scenario.describe() for scenario in scenarios]
    return {"seed": seed, "episodes": episodes, "scenarios": described, "parameters": parameters}


def point_to_report(folder: Path) -> None:
    """The last line of such a command."""
    output.note(f"The report is {folder / 'report.html'}; its data and plots lie beside it.")
