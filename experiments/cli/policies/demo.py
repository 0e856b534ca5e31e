"""`nbiot-gym demo`."""

from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.cli.policies.bench import print_leaderboard
from nbiot_gym.experiments.cli.training import train_with_progress
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.utils.claims import checked_path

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
    from nbiot_gym.agents import PAPER_POLICIES
    from nbiot_gym.agents.curves import curve_score
    from nbiot_gym.agents.training.run import Training
    from nbiot_gym.agents.training.run_folder import RunFolder
    from nbiot_gym.experiments.bench.benchmark import result_rows, run_benchmark
    from nbiot_gym.experiments.bench.candidates import Candidate
    from nbiot_gym.experiments.output.figures.benchmark import plot_demo
    from nbiot_gym.scoring.playing import episode_batches

    episode_batches(episodes, seed, "test")  # refuses bad values before the training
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
        output.print_json(rows, **made_by, out=str(folder))
    else:
        print_leaderboard(rows, brief=True)
    output.note(
        "Cost is RUs, grants and losses per block, in multiples of the Shannon limit: lower is better."
    )
    output.note(f"The plot is {folder / 'demo.png'}")
    output.tensorboard_hint(folder / "tensorboard")
