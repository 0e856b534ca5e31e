"""Training and tuning as the terminal shows them, on a link and in a cell."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils.checks import InputError, check_integer
from nbiot_gym.utils.claims import checked_path, hold, writing_file

if TYPE_CHECKING:
    from nbiot_gym.agents.trained import Trained
    from nbiot_gym.agents.training.run import Training
    from nbiot_gym.agents.training.run_folder import RunFolder
    from nbiot_gym.agents.tuned import Key, Row
    from nbiot_gym.scoring.kinds import EnvKind


_MOST_SEEDS = 1000


def seeds_and_workers(
    seed: list[int] | None, seeds: str | None, workers: int | None, scheduler: str | None
) -> tuple[list[int], Workers]:
    """From `--seed`, `--seeds`, `--workers` and `--scheduler`."""
    if seed and seeds is not None:
        raise InputError("--seed and --seeds each say which seeds to train. Give one of the two.")
    chosen, pool = (seed or [0]) if seeds is None else _listed_seeds(seeds), Workers(workers, scheduler)
    if scheduler is not None and len(chosen) == 1:
        raise InputError("One seed trains in this process. Repeat --seed for a study, or drop --scheduler.")
    if workers and workers > len(chosen):
        output.warn(f"Each seed trains in one process, so --workers above {len(chosen)} has no effect.")
    return chosen, pool


def _listed_seeds(text: str) -> list[int]:
    try:
        numbers = [int(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(
            f"--seeds takes a count such as 3, or a list such as 1,2,5; got {text!r}."
        ) from error
    return numbers if len(numbers) > 1 else [*range(check_integer("--seeds", numbers[0], 1, _MOST_SEEDS))]


def train_and_show(
    usual: "Training",
    seeds: Sequence[int],
    steps: int | None,
    recipe: list[str] | None,
    columns: output.Columns,
    bench: str,
    *,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    workers: Workers | None = None,
) -> None:
    """Train one run, or a study of several seeds, and show the end of each learning curve.

    Args:
        usual: The training before `--steps` and `--recipe`.
        bench: The command that scores such a run.
    """
    from nbiot_gym.scoring.kinds import board_of

    out = out and checked_path(out)
    training = usual.with_values(options.assigned("--recipe", "gamma=0.9", recipe, steps=steps))
    if is_study := len(seeds) > 1:
        out = out or default_folder(training)
        agents = _train_study(out, training, seeds, workers or Workers(), overwrite)
    else:
        # --steps alone leaves the name as it is: scripts rely on runs/SCENARIO-MODE-seedK.
        out = out or default_folder(training if recipe else usual, f"seed{training.seed}")
        agents = {out: train_with_progress(out, training, overwrite)}
    rows = [
        {"policy": str(folder), **board_of(training.scenario), **_curve_ends(agent.made_by["curve"])}
        | ({"seed": seed} if is_study else {})
        for seed, (folder, agent) in zip(seeds, agents.items(), strict=True)
    ]
    columns = {"steps": "{steps:,}", **columns}
    if is_study:
        _show_study(rows, columns, out, as_json)
    else:
        output.show(rows, columns, as_json, "On tuning episodes", out=str(out))
    output.note(
        f"The {'study' if is_study else 'run'} is in {out}. "
        f"To score it on test episodes, give that folder to {bench} as --policy."
    )
    output.tensorboard_hint(out if is_study else out / "tensorboard")


def _show_study(rows: Sequence[dict[str, Any]], columns: output.Columns, out: Path, as_json: bool) -> None:
    from nbiot_gym.experiments.bench.pooling import pooled

    # A curve's point has no interval over episodes, so that of the mean is over the seeds alone.
    points = [row | {"cost_ci95": [row["cost"]] * 2} for row in rows]
    groups = {str(out / "seed*"): {row["seed"]: row["policy"] for row in rows}}
    leaderboard = [
        {name: row[name] for name in row if name != "seed"} for row in pooled(points, groups, "cost")
    ]
    if as_json:
        output.print_json(rows, leaderboard, out=str(out))
        return
    interval = {"cost": "{cost:.3f} [{cost_ci95[0]:.3f}, {cost_ci95[1]:.3f}]"}
    if "missed" in columns:  # which is a cell's cost
        interval = {"missed": "{cost:.2%} [{cost_ci95[0]:.2%}, {cost_ci95[1]:.2%}]"}
    title = f"Mean of {len(rows)} seeds [95%], on tuning episodes"
    output.print_table(leaderboard, {"seeds": "{runs}", **columns, **interval}, title)
    output.print_table(rows, {"seed": "{seed}", **columns}, "Each run")


def _curve_ends(curve: list[dict[str, Any]]) -> dict[str, Any]:
    """The last point. A cell's agent starts from a rule, so its first point tells something too."""
    return curve[-1] | ({"missed_at_start": curve[0]["missed"]} if "missed" in curve[0] else {})


def default_folder(training: "Training", *last_words: str) -> Path:
    """It names the values in which the recipe is unusual."""
    from nbiot_gym.scoring.kinds import board_of

    usual = vars(training.kind.recipe)
    unusual = [f"{name}_{value}" for name, value in vars(training.recipe).items() if value != usual[name]]
    name = training.kind.folder_name.format(**board_of(training.scenario))
    return results.RUNS / results.file_safe("-".join([name, *unusual, *last_words]))


def train_with_progress(out: Path, training: "Training", overwrite: bool) -> "Trained":
    """Train into `out` under a progress bar, and say so if the run was resumed or already finished."""
    from nbiot_gym.agents.training.run_folder import RunFolder

    with RunFolder(out).writing(training.configuration, overwrite) as folder:
        _note_resumption(folder)
        with output.progress(f"Training PPO for {training.recipe.total_steps:,} steps") as on_progress:
            agent = training.run(folder.path, on_progress=on_progress)
        if overwrite:
            results.clear_results(out)
    return agent


def _train_study(
    out: Path, training: "Training", seeds: Sequence[int], workers: Workers, overwrite: bool
) -> dict[Path, "Trained"]:
    from nbiot_gym.experiments.bench.seed_study import train_seeds

    title = f"Training {len(seeds)} seeds for {training.recipe.total_steps:,} steps each"
    with output.progress(title) as on_progress:
        return train_seeds(out, training, seeds, workers, overwrite, on_progress, _note_resumption)


def _note_resumption(folder: "RunFolder") -> None:
    if checkpoint := folder.last_checkpoint():
        is_finished = folder.agent.exists()
        output.note(
            f"{folder.path} already held this finished run." if is_finished else f"Resumed from {checkpoint}."
        )


def tune_into(
    out: Path,
    kind: "EnvKind",
    tune: Callable[[Callable[[int, int], None], "dict[Key, Row]"], "list[Row]"],
    columns: output.Columns,
    *,
    seed: int,
    overwrite: bool,
    update: bool,
    as_json: bool,
) -> None:
    """Claim the file, tune, and store and show the rows. `tune` gets `on_progress` and the file's earlier rows."""
    from nbiot_gym.agents.tuned import save_tuned, tuned_rows

    if update and overwrite:
        raise InputError("--update keeps what --out holds, and --overwrite replaces it. Give one of the two.")
    out = hold(writing_file(out, overwrite or update))
    earlier = tuned_rows(out, kind) if update else {}
    made_by = {"command": output.command_line(), "seed": seed}
    with output.progress("Tuning") as on_progress:
        rows = [row | made_by for row in tune(on_progress, earlier)]
    save_tuned(out, kind, earlier, rows, made_by)
    output.show(rows, columns, as_json, out=str(out))
    output.note(f"The tuned values are in {out}")
