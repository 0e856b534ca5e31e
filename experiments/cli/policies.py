"""The commands that train, tune and score the policies of a link."""

import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nbiot_gym.experiments.cli import comparing, options, output
from nbiot_gym.experiments.cli.training import (
    seeds_and_workers,
    train_and_show,
    train_with_progress,
    tune_into,
)
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.columns import Column
from nbiot_gym.experiments.output.findings import in_time
from nbiot_gym.experiments.output.rows import Row, by_board, grouped, policy_label
from nbiot_gym.experiments.output.units import latency_unit, number_text
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.scenarios.scenario import SCENARIOS
from nbiot_gym.utils.checks import InputError, check_choice
from nbiot_gym.utils.claims import checked_path, hold, writing_file


def _difference(row: Row, metric: str = "cost") -> str:
    is_reference = row["policy"] == row.get(f"{metric}_versus", row["versus"])
    if is_reference or (difference := row[f"{metric}_difference"]) is None:
        return ""
    reference = row[metric] - difference
    low, high = (100 * end / reference for end in row[f"{metric}_difference_ci95"])
    return f"{difference / reference:+.1%} [{low:+.1f}, {high:+.1f}]"


def _latency(unit_ms: float, row: Row) -> str:
    if row["latency_ms"] is None:
        return ""
    return f"{row['latency_ms'] / unit_ms:.2f}, {row['latency_p95_ms'] / unit_ms:.1f}"


def print_leaderboard(rows: Sequence[Row], brief: bool = False, title: str = "") -> None:
    """Print a table for each scenario and mode, the cheapest policy first. `brief` keeps the main columns."""
    for own in by_board(rows).values():
        columns: output.Columns = {
            "policy": policy_label,
            "cost [95%]": "{cost:.3f} [{cost_ci95[0]:.2f}, {cost_ci95[1]:.2f}]",
            f"against {own[0]['versus']}": _difference,
            "lost": "{loss_rate:.2%}",
            "RUs": "{ru_per_block:.1f}",
            "P": "{performance:.5f}",
        }
        unit, unit_ms = latency_unit(row["latency_ms"] for row in own)
        more: output.Columns = {
            "sent": "{transmissions_per_block:.2f}",
            f"{unit}: mean, 95%": partial(_latency, unit_ms),
            "mJ": lambda row: number_text(row["energy_mj"]),
            "blocks/h": "{blocks_per_hour:,.0f}",
        }
        output.print_boards(own, columns if brief else {**columns, **more}, "cost", title=title)
        if timed := in_time(own):
            columns = {
                "policy": policy_label,
                "ms a delivered block [95%]": "{delivered_block_ms:,.1f} "
                "[{delivered_block_ms_ci95[0]:,.1f}, {delivered_block_ms_ci95[1]:,.1f}]",
                f"against {own[0]['delivered_block_ms_versus']}": partial(
                    _difference, metric="delivered_block_ms"
                ),
                "lost": "{loss_rate:.2%}",
                "ms a block": "{block_ms:,.1f}",
            }
            output.print_boards(timed, columns, "delivered_block_ms", title=f"{title}By time: ")


def _print_over_seeds(rows: Sequence[Row]) -> None:
    columns = {
        "runs": "{policy}",
        "seeds": "{runs}",
        "mean [95%]": "{cost:.3f} [{cost_ci95[0]:.3f}, {cost_ci95[1]:.3f}]",
        "interquartile mean [95%]": "{cost_iqm:.3f} [{cost_iqm_ci95[0]:.3f}, {cost_iqm_ci95[1]:.3f}]",
        "best": "{cost_best:.3f}",
        "worst": "{cost_worst:.3f}",
    }
    output.print_boards(rows, columns, "cost", title="Cost over seeds: ")


@options.takes_trace_flags
def bench(
    scenario: options.Scenarios = None,
    mode: options.Modes = None,
    policy: Annotated[
        list[str] | None,
        Option(
            help="A name, a run's or study's folder, or module:name. Repeat for more.",
            show_default="all names",
        ),
    ] = None,
    sb3_model: options.Sb3Models = None,
    versus: Annotated[
        str | None,
        Option(
            help="The policy that differences refer to, or best-baseline.",
            show_default="luts, else the first",
        ),
    ] = None,
    tuned: Annotated[Path | None, Option(help="Values from `tune`, in place of the shipped ones.")] = None,
    lut: options.Lut = None,
    phy: options.Phy = None,
    fields: options.Fields = None,
    episodes: options.Episodes = 1000,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    wrapper: Annotated[
        str | None,
        Option(
            help="What your own models and policies play through: guided, block-bonus, flat-actions or module:name."
        ),
    ] = None,
    vec_normalize: options.VecNormalize = None,
    *,
    trace_flags: options.Flags,
) -> None:
    """Score policies on paired episodes."""
    # Before the slow imports, so that a bad file is refused at once.
    scenarios = options.scenarios_from(scenario, mode, fields, lut=lut, phy=phy, **trace_flags)

    from nbiot_gym.agents import POLICIES
    from nbiot_gym.agents.tuned import key_of, load_tuned, warn_of_other_fields
    from nbiot_gym.experiments.bench import over_seeds as studies
    from nbiot_gym.experiments.bench import pooling
    from nbiot_gym.experiments.bench.benchmark import BEST_BASELINE, check_versus, result_rows, run_benchmark
    from nbiot_gym.experiments.bench.candidates import Candidate, as_trained
    from nbiot_gym.experiments.bench.leaderboard import write_details, write_episodes

    values = load_tuned(tuned) if tuned else {}
    names = studies.with_studies_opened(policy or POLICIES)
    candidates = [Candidate(name, name, tuned=values) for name in names]
    if tuned and not {key[1:] for key in values} & {key_of("", played)[1:] for played in scenarios}:
        raise InputError(
            f"{tuned} has no values for these scenarios and modes. Those without feedback, and those for reward=time, "
            f"count apart. To add them, run tune with the same ones and --update --out {shlex.quote(str(tuned))}"
        )
    if tuned and not any(key_of(one.source, played) in values for one in candidates for played in scenarios):
        listed = ", ".join(dict.fromkeys(key[0] for key in values))
        output.warn(f"--tuned has no effect: {tuned} has values for {listed} alone. Give one as --policy.")
    if tuned:
        warn_of_other_fields(tuned, list(names), scenarios)
    candidates += [Candidate(path, path, sb3=True) for path in dict.fromkeys(sb3_model or ())]
    mode_assumed = not mode and "mode" not in options.assigned("--set", "mode=unack", fields)
    candidates = as_trained(candidates, wrapper, vec_normalize, mode_assumed)
    versus = comparing.versus_from(versus, candidates, BEST_BASELINE)
    for played in scenarios:
        check_versus(candidates, played, versus)
    groups = studies.seed_groups(candidates)
    folder = results.output_folder(out, "bench", overwrite)
    with output.progress("Scoring") as on_progress:
        entries = run_benchmark(
            candidates, scenarios, episodes, seed, Workers(workers, scheduler), on_progress
        )
    rows = result_rows(entries, versus)
    leaderboard, over_seeds = pooling.leaderboard(rows, groups, "cost"), studies.group_rows(groups, rows)
    if untuned := dict.fromkeys(e.candidate.label for e in entries if e.candidate.is_untuned(e.scenario)):
        output.warn(
            f"{', '.join(untuned)} ran on shipped values. For a fair match here, use tune and --tuned."
        )
    if any(row["too_few_seeds"] for row in over_seeds):
        output.warn(
            f"With fewer than {studies.ENOUGH_SEEDS} seeds, the interquartile mean's interval comes out too narrow."
        )
    made_by = comparing.made_by(candidates, scenarios, seed, episodes)
    by_snr = [entry.key | row for entry in entries for row in entry.score.tally.by_snr()]
    with results.publishing(
        folder,
        rows,
        "benchmark",
        {"command": output.command_line(), **made_by},
        by_snr,
        over_seeds,
        leaderboard=leaderboard,
    ) as draft:
        write_details(draft, entries, rows, by_snr, groups)
        write_episodes(draft / "episodes.csv", entries, seed)
    if as_json:
        output.print_json(rows, leaderboard, over_seeds=over_seeds, **made_by, by_snr=by_snr, out=str(folder))
    else:
        output.print_ranking(rows, leaderboard, print_leaderboard)
        _print_over_seeds(over_seeds)
    comparing.point_to_report(folder)


DEMO_STEPS = 500_000


def demo(
    out: options.OutFolder = None,
    steps: Annotated[int, Option(help=options.STEPS_HELP)] = DEMO_STEPS,
    episodes: options.Episodes = 1000,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train PPO on `basement`, and score it beside LUTS and the five heuristics."""
    from nbiot_gym.agents.training.recipe import Recipe
    from nbiot_gym.scoring.playing import episode_seeds

    # Bad values are refused before torch loads, which takes seconds.
    episode_seeds(episodes, seed, "test")
    Recipe(steps=steps)

    from nbiot_gym.agents import PAPER_POLICIES
    from nbiot_gym.agents.curves import curve_score
    from nbiot_gym.agents.training.run import Training
    from nbiot_gym.agents.training.run_folder import RunFolder
    from nbiot_gym.experiments.bench.benchmark import result_rows, run_benchmark
    from nbiot_gym.experiments.bench.candidates import Candidate
    from nbiot_gym.experiments.output.figures.benchmark import plot_demo

    out = out and checked_path(out)
    interrupted = out and RunFolder(out).configuration.exists() and not (out / results.INDEX).exists()
    folder = results.output_folder(out, "demo", overwrite or bool(interrupted))
    scenario = make_scenario("basement")
    training = Training.of("specialist", scenario, seed=seed, command=output.command_line())
    training = training.with_values({"steps": steps})
    # An earlier demo stays whole until this one is scored too.
    with RunFolder(folder).writing(training.configuration, overwrite) as run:
        agent = train_with_progress(run.path, training, overwrite=False)
        policies = [Candidate("ppo", str(run.path)), *(Candidate(name, name) for name in PAPER_POLICIES)]
        with output.progress(f"Scoring on {episodes:,} unseen episodes") as on_progress:
            rows = result_rows(
                run_benchmark(policies, [scenario], episodes, seed, Workers(1), on_progress), "luts"
            )
        made_by = {"seed": seed, "episodes": episodes, "scenarios": [scenario.describe()]}
        with results.publishing(folder, rows, "demo", {"command": output.command_line(), **made_by}) as draft:
            plot_demo(draft / "demo", rows, agent.made_by["curve"], curve_score("luts", scenario).cost)
    if as_json:
        output.print_json(rows, (), **made_by, out=str(folder))
    else:
        print_leaderboard(rows, brief=True)
    output.note(
        "Cost is RUs, grants and losses per block, in multiples of the Shannon limit: lower is better."
    )
    output.note(f"The plot is {folder / 'demo.png'}")
    output.tensorboard_hint(folder / "tensorboard")


@options.takes_trace_flags
def train(
    scenario: Annotated[str | None, Option(help=options.SCENARIO_HELP, show_default="basement")] = None,
    mode: options.Mode = None,
    steps: Annotated[
        int | None,
        Option(help=options.STEPS_HELP, show_default="8,000,000; plain 3,000,000; general 32,000,000"),
    ] = None,
    seed: options.TrainingSeed = None,
    lut: options.Lut = None,
    phy: options.Phy = None,
    fields: options.Fields = None,
    out: Annotated[
        Path | None,
        Option(
            help="The run's folder, or the study's.",
            show_default="runs/SCENARIO-MODE-seedK, or runs/SCENARIO-MODE",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    recipe: options.RecipeValues = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    agent: Annotated[
        str,
        Option(
            help="specialist, for one scenario; plain, the same on raw observations and actions; "
            "general, one agent for all on the ground, on scenarios of its own; "
            "or general-orbit, the same for satellites."
        ),
    ] = "specialist",
    seeds: options.TrainingSeeds = None,
    *,
    trace_flags: options.Flags,
) -> None:
    """Train a PPO agent for each seed. The same line resumes an interrupted run."""
    from nbiot_gym.agents.training.run import Training

    chosen, pool = seeds_and_workers(seed, seeds, workers, scheduler)
    played = None
    if check_choice("--agent", agent, ("specialist", "plain", "general", "general-orbit")) in (
        "specialist",
        "plain",
    ):
        played = options.scenario_from(
            scenario or "basement", fields, mode=mode, lut=lut, phy=phy, **trace_flags
        )
    elif scenario or mode or lut or phy or fields or trace_flags:
        raise InputError(
            "The general agent trains on synthetic scenarios of its own. Leave --scenario and its flags out."
        )
    options.warn_of_unused(fields, ["bler_target"], "an agent aims for no BLER")
    if played and played.reward in ("ru", "energy", "time") and played.transmission_limit:
        fix = (
            "Add --set max_transmissions=None" if played.transmission_limit > 1 else "Use the default reward"
        )
        output.warn(
            f"reward={played.reward} charges nothing for a lost block, so the agent will learn to give up. "
            f"{fix}, or a function that prices a loss."
        )
    training = Training.of(agent, played, seed=chosen[0], command=output.command_line())
    columns = {"cost": "{cost:.3f}", "lost": "{loss_rate:.2%}", "RUs": "{ru_per_block:.1f}"}
    train_and_show(
        training,
        chosen,
        steps,
        recipe,
        columns,
        "bench",
        out=out,
        workers=pool,
        overwrite=overwrite,
        as_json=as_json,
    )


@options.takes_trace_flags
def tune(
    scenario: options.Scenarios = None,
    mode: options.Modes = None,
    policy: Annotated[
        list[str] | None, Option(help="Repeat for more.", show_default="all with parameters")
    ] = None,
    lut: options.Lut = None,
    fields: options.Fields = None,
    trials: Annotated[
        int, Option(help="The most settings to try for a policy, on 40,000 blocks each.")
    ] = 300,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: Annotated[Path, Option(help="The JSON file, for `bench --tuned`.")] = Path("tuned.json"),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    update: Annotated[
        bool, Option("--update", help="Go on from the values in --out, and keep its other rows.")
    ] = False,
    *,
    trace_flags: options.Flags,
) -> None:
    """Tune the baselines' parameters, on episodes that no benchmark uses.

    It lowers the cost, or under --set reward=time the milliseconds a delivered block.
    """
    from nbiot_gym.experiments.bench import tuning
    from nbiot_gym.scoring.kinds import LINK

    scenarios = options.scenarios_from(scenario, mode, fields, lut=lut, **trace_flags)
    if all(played.reward != "time" for played in scenarios):
        options.warn_of_unused(fields, ["reward"], "tuning lowers the cost")
    work = partial(
        tuning.tune, policy or tuning.tunable(), scenarios, trials, seed, Workers(workers, scheduler)
    )
    columns = {name: f"{{{name}}}" for name in ("scenario", "mode", "policy", "trials")}
    columns |= {"untuned": "{untuned_cost:.3f}", "tuned": "{cost:.3f}"}
    tune_into(out, LINK, work, columns, seed=seed, overwrite=overwrite, update=update, as_json=as_json)


_CONDITIONS = ("mode", "shadowing_correlation", "shadowing_db")
_COLUMNS = {
    "shadowing_db": Column(
        "shadowing (dB)", "How far the SNR moves: the standard deviation of the shadowing."
    ),
    "shadowing_correlation": Column(
        "correlation", "Of the shadowing from one block to the next. Lower is faster."
    ),
}


def sweep(
    policy: Annotated[
        list[str] | None,
        Option(
            help="A name, a run's or study's folder, or module:name. Repeat for more.",
            show_default="the leading six",
        ),
    ] = None,
    episodes: options.Episodes = 300,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Plot cost against how far and how fast the SNR moves."""
    from nbiot_gym.experiments.bench.candidates import Candidate
    from nbiot_gym.experiments.bench.over_seeds import seed_groups, with_studies_opened
    from nbiot_gym.experiments.bench.pooling import pooled
    from nbiot_gym.experiments.bench.sweep import LEADING_POLICIES, sweep_rows
    from nbiot_gym.experiments.output.figures.benchmark import plot_sweep

    pool, folder = Workers(workers, scheduler), results.output_folder(out, "sweep", overwrite)
    candidates = [Candidate(name, name) for name in with_studies_opened(policy or LEADING_POLICIES)]
    groups = seed_groups(candidates)
    with output.progress("Scoring") as on_progress:
        rows = sweep_rows(candidates, episodes, seed, pool, on_progress)
    leaderboard = pooled(rows, groups, "cost", *_CONDITIONS) if groups else []
    cheapest = [
        min(own, key=lambda row: row["cost"]) for own in grouped(leaderboard or rows, *_CONDITIONS).values()
    ]
    counts = ", ".join(f"{name} in {len(own)}" for name, own in grouped(cheapest, "policy").items())
    finding = f"Of {len(cheapest)} conditions of shadowing, the lowest mean cost is that of {counts}."
    made_by = {"command": output.command_line(), "seed": seed, "episodes": episodes}
    with results.publishing(
        folder, rows, "sweep", made_by, findings=[finding], columns=_COLUMNS, leaderboard=leaderboard
    ) as draft:
        plot_sweep(draft / "sweep", leaderboard or rows)
    columns = {"mode": "{mode}", "dB": "{shadowing_db:g}", "correlation": "{shadowing_correlation:g}"}
    if as_json:
        output.print_json(rows, leaderboard, out=str(folder))
    else:
        output.print_table(cheapest, columns | {"cheapest": "{policy}", "cost": "{cost:.3f}"})
    output.note(f"The plot is {folder / 'sweep.png'}")


def export(
    policy: Annotated[str, Argument(help="A run's folder, or a shipped agent: ppo or ppo-general.")] = "ppo",
    scenario: Annotated[
        str | None,
        Option(
            help="Where it will play. It chooses among ppo's agents.",
            show_default="a specialist's own, else basement",
        ),
    ] = None,
    mode: Annotated[
        str | None, Option(help="ack or unack.", show_default="a specialist's own, else ack")
    ] = None,
    out: Annotated[Path, Option(help="The ONNX file.")] = Path("agent.onnx"),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    lut: options.Lut = None,
    fields: options.Fields = None,
) -> None:
    """Export a trained agent to ONNX. Needs the extra `onnx`."""
    from nbiot_gym.agents.export import built_in, export_agent, home_scenario

    out = hold(writing_file(out, overwrite))
    home = home_scenario(policy)
    # A scenario's name says nothing of the mode, so the agent keeps its own.
    named = SCENARIOS[scenario].replace(mode=home.mode) if scenario in SCENARIOS else scenario
    played = options.scenario_from(named or home, fields, mode=mode, lut=lut)
    if policy != "ppo" and (scenario or fields) and built_in(played) == built_in(home):
        output.warn(
            f"{'--scenario' if scenario else '--set'} has no effect here: the model takes only a scenario's link, "
            "table, size, mode, penalties and delays."
        )
    agent = export_agent(policy, played, out, overwrite, adapt=bool(scenario or mode or fields or lut))
    rows = [{"out": str(out), "made_by": agent.made_by["command"] or "a script"}]
    output.show(rows, {"file": "{out}", "trained by": "{made_by}"}, as_json)


COMMANDS = (demo, bench, train, tune, sweep, export)
