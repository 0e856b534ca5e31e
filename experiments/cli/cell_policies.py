"""The commands that train, tune and score the policies of a cell, for either of its environments."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nbiot_gym.cell.settings.lookup import make_cell_scenario
from nbiot_gym.cell.settings.scenario import ACCESS_SCENARIOS, CellScenario
from nbiot_gym.experiments.cli import cell_options, comparing, options, output
from nbiot_gym.experiments.cli.cell_options import Fields, Policies, Scenarios, Tuned, Versus, is_steered
from nbiot_gym.experiments.cli.training import seeds_and_workers, train_and_show, tune_into
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.output.units import number_text
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils.checks import InputError

if TYPE_CHECKING:
    from nbiot_gym.experiments.bench.candidates import Candidate


def _missed_difference(row: Row) -> str:
    if row["policy"] == row["versus"]:
        return ""
    low, high = row["missed_difference_ci95"]
    return f"{100 * row['missed_difference']:+.2f} [{100 * low:+.2f}, {100 * high:+.2f}]"


def _by_level(row: Row) -> str:
    from nbiot_gym.scoring.access import MISSED_BY_LEVEL

    return ", ".join("-" if row[name] is None else f"{row[name]:.1%}" for name in MISSED_BY_LEVEL)


def _print_missed(rows: Sequence[Row], title: str) -> None:
    parts: output.Columns = (
        {"by level": _by_level, "overall": "{missed_overall:.2%}"}
        if "missed_overall" in rows[0]
        else {
            "late": "{late:.2%}",
            "released": "{released:.2%}",
            "lost": "{block_lost:.2%}",
            "no access": "{no_access:.2%}",
        }
    )
    columns: output.Columns = {
        "policy": "{policy}",
        "missed [95%]": comparing.MISSED,
        f"points against {rows[0]['versus']}": _missed_difference,
        **parts,
        **cell_options.uncovered_column(rows),
        "latency, s": lambda row: "" if row["latency_ms"] is None else f"{row['latency_ms'] / 1000:.2f}",
        "mJ": lambda row: number_text(row["energy_mj"]),
    }
    output.print_boards(rows, columns, "missed", title=title)


def _with_blind_ones(
    candidates: list["Candidate"], scenarios: list[CellScenario], wrapper: str | None, is_wanted: bool
) -> list["Candidate"]:
    """Beside a user's model or wrapper, the policies that show what it has learned."""
    from nbiot_gym.agents.blind import BEST_CONSTANT
    from nbiot_gym.experiments.bench.candidates import Candidate

    if is_wanted and any(one.sb3 or (wrapper and one.is_users_own) for one in candidates):
        given, tuned = [one.label for one in candidates], candidates[0].tuned
        keeps_actions = is_steered(scenarios[0]) and wrapper in (None, "guided", "Guided")
        is_known = keeps_actions and (tuned or scenarios == [ACCESS_SCENARIOS["blackout"]])
        names = ("random", "best-static" if is_known else BEST_CONSTANT)
        candidates = [
            *candidates,
            *(Candidate(name, name, tuned=tuned) for name in names if name not in given),
        ]
    return [replace(one, source="constant") if one.source == BEST_CONSTANT else one for one in candidates]


def bench(
    scenario: Scenarios = None,
    policy: Policies = None,
    versus: Versus = None,
    tuned: Tuned = None,
    fields: Fields = None,
    episodes: options.Episodes = 512,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    sb3_model: options.Sb3Models = None,
    wrapper: Annotated[
        str | None,
        Option(
            help="What your own models and policies, random and best-constant play through: guided or module:name."
        ),
    ] = None,
    vec_normalize: options.VecNormalize = None,
    blind: Annotated[
        bool, Option(help="Beside your model, score random and best-constant on the same wrapper.")
    ] = True,
) -> None:
    """Score a cell's policies on paired episodes: missed reports and their causes, latency and energy."""
    # Before the slow imports, so that a bad file is refused at once.
    scenarios = cell_options.scenarios_from(scenario, fields)

    from nbiot_gym.experiments.bench import pooling
    from nbiot_gym.experiments.bench.benchmark import result_rows, run_benchmark
    from nbiot_gym.experiments.bench.candidates import Candidate, as_trained
    from nbiot_gym.experiments.bench.over_seeds import seed_groups
    from nbiot_gym.experiments.cell import best_constant, burst, reporting
    from nbiot_gym.scoring.kinds import kind_of

    kind, pool = kind_of(scenarios[0]), Workers(workers, scheduler)
    candidates = cell_options.candidates_from(policy, tuned, scenarios)
    candidates += [Candidate(path, path, sb3=True) for path in dict.fromkeys(sb3_model or ())]
    candidates = _with_blind_ones(candidates, scenarios, wrapper, blind)
    candidates = as_trained(candidates, wrapper, vec_normalize, kind=kind)
    versus, episodes = comparing.versus_from(versus, candidates), cell_options.checked_episodes(episodes)
    groups = seed_groups(candidates, kind)
    folder = results.output_folder(out, "cell-bench", overwrite)
    with output.progress("Scoring") as on_progress:
        candidates = best_constant.with_best_actions(candidates, scenarios, seed, pool)
        entries = run_benchmark(candidates, scenarios, episodes, seed, pool, on_progress)
    rows = result_rows(entries, versus)
    leaderboard = pooling.leaderboard(rows, groups, "missed")
    bursts = {
        one.name: burst.hardest_burst([entry for entry in entries if entry.scenario is one], groups, seed)
        for one in filter(is_steered, scenarios)
    }
    made_by = comparing.made_by(candidates, scenarios, seed, episodes)
    reporting.publish_bench(folder, rows, leaderboard, {"command": output.command_line(), **made_by}, bursts)
    if as_json:
        output.print_json(rows, leaderboard, **made_by, out=str(folder))
    else:
        output.print_ranking(rows, leaderboard, _print_missed)
    comparing.point_to_report(folder)


def train(
    scenario: Annotated[str, Option(help=cell_options.SCENARIO_HELP)] = "meters",
    fields: Fields = None,
    steps: Annotated[
        int | None, Option(help=options.STEPS_HELP, show_default="2,000,000; on blackout 1,000,000 choices")
    ] = None,
    seed: options.TrainingSeed = None,
    recipe: options.RecipeValues = None,
    out: Annotated[
        Path | None,
        Option(
            help="The run's folder, or the study's.",
            show_default="runs/cell-SCENARIO-seedK, or runs/cell-SCENARIO",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    seeds: options.TrainingSeeds = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Train a PPO agent to schedule a cell, or to steer its random access. The same line resumes an interrupted run."""
    from nbiot_gym.agents.training.kinds import usual_agent
    from nbiot_gym.agents.training.run import Training

    chosen, pool = seeds_and_workers(seed, seeds, workers, scheduler)
    played = make_cell_scenario(scenario, **cell_options.fields_from(fields))
    unused = ("energy_penalty", "reward", "bler_target")
    options.warn_of_unused(fields, unused, "the agent learns to miss no report")
    training = Training.of(usual_agent(played), played, seed=chosen[0], command=output.command_line())
    columns = {"missed": "{missed:.2%}", "before training": "{missed_at_start:.2%}"}
    train_and_show(
        training,
        chosen,
        steps,
        recipe,
        columns,
        "cell bench",
        out=out,
        overwrite=overwrite,
        as_json=as_json,
        workers=pool,
    )


def tune(
    scenario: Scenarios = None,
    link: Annotated[
        list[str] | None,
        Option(help="A link policy to try. Repeat for more.", show_default="luts, and all with parameters"),
    ] = None,
    fields: Fields = None,
    trials: Annotated[int, Option(help="The most settings to try in each of three searches.")] = 20,
    episodes: Annotated[int, Option(help="Episodes for each setting.")] = 128,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: Annotated[Path, Option(help="The JSON file, for --tuned.")] = Path("cell-tuned.json"),
    overwrite: options.Overwrite = False,
    update: Annotated[bool, Option("--update", help="Keep the other scenarios' rows in --out.")] = False,
    as_json: options.Json = False,
) -> None:
    """Find the best scheduler, link policy and values, on episodes that no benchmark uses.

    On blackout, find those of best-static and adaptive.
    """
    from nbiot_gym.experiments.cell import tuning
    from nbiot_gym.experiments.cell.steady import has_rate
    from nbiot_gym.scoring.kinds import kind_of

    scenarios, links = cell_options.scenarios_from(scenario, fields), link or tuning.default_links()
    if link and is_steered(scenarios[0]):
        raise InputError(f"In {scenarios[0].name}, a compiled rule grants the data. Leave --link out.")
    options.warn_of_unused(fields, ["energy_penalty", "reward"], "tuning lowers the share missed")
    if any(map(has_rate, scenarios)):
        options.warn_of_unused(fields, ["reports"], "tuning chooses the length of Poisson episodes")
    work = partial(tuning.tune, scenarios, links, trials, episodes, seed, Workers(workers, scheduler))
    columns = {
        "scenario": "{scenario}",
        "policy": "{policy}",
        "trials": "{trials}",
        "missed": "{missed:.2%}",
        "best untuned": "{untuned_policy}, {untuned_missed:.2%}",
    }
    tune_into(
        out,
        kind_of(scenarios[0]),
        lambda on_progress, _: work(on_progress),
        columns,
        seed=seed,
        overwrite=overwrite,
        update=update,
        as_json=as_json,
    )


COMMANDS = (bench, train, tune)
