"""`nbiot-gym bench`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import comparing, options, output
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row, board_title, by_board, policy_label, ranked
from nbiot_gym.experiments.output.units import latency_unit, number_text
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils.checks import InputError


def _difference(row: Row) -> str:
    if row["policy"] == row["versus"]:
        return ""
    reference = row["cost"] - row["cost_difference"]
    low, high = (100 * end / reference for end in row["cost_difference_ci95"])
    return f"{row['cost_difference'] / reference:+.1%} [{low:+.1f}, {high:+.1f}]"


def _latency(unit_ms: float, row: Row) -> str:
    if row["latency_ms"] is None:
        return ""
    return f"{row['latency_ms'] / unit_ms:.2f}, {row['latency_p95_ms'] / unit_ms:.1f}"


def print_leaderboard(rows: Sequence[Row], brief: bool = False) -> None:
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
        output.print_table(
            ranked(own),
            {**columns, **({} if brief else more)},
            board_title(own),
        )


def _print_over_seeds(rows: Sequence[Row]) -> None:
    columns = {
        "runs": "{policy}",
        "seeds": "{runs}",
        "interquartile mean [95%]": "{cost_iqm:.3f} [{cost_iqm_ci95[0]:.3f}, {cost_iqm_ci95[1]:.3f}]",
        "best": "{cost_best:.3f}",
        "worst": "{cost_worst:.3f}",
    }
    for own in by_board(rows).values():
        cheapest_first = sorted(own, key=lambda row: row["cost_iqm"])
        output.print_table(cheapest_first, columns, f"Cost over seeds: {board_title(own)}")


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
    sb3_model: Annotated[
        list[str] | None, Option(help="A saved SB3 model that you trust: it is unpickled.")
    ] = None,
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
    vec_normalize: Annotated[
        str | None,
        Option(
            help="The model's VecNormalize file, which is unpickled, or none.",
            show_default="a file beside it",
        ),
    ] = None,
    *,
    trace_flags: options.Flags,
) -> None:
    """Score policies on paired episodes."""
    from nbiot_gym.agents import POLICIES
    from nbiot_gym.agents.tuned import key_of, load_tuned
    from nbiot_gym.experiments.bench.benchmark import BEST_BASELINE, result_rows, run_benchmark
    from nbiot_gym.experiments.bench.candidates import Candidate, as_trained
    from nbiot_gym.experiments.bench.episodes import write_episodes
    from nbiot_gym.experiments.bench.leaderboard import write_details
    from nbiot_gym.experiments.bench.over_seeds import (
        ENOUGH_SEEDS,
        group_rows,
        seed_groups,
        with_studies_opened,
    )

    scenarios = options.scenarios_from(scenario, mode, fields, lut=lut, phy=phy, **trace_flags)
    values = load_tuned(tuned) if tuned else {}
    candidates = [Candidate(name, name, tuned=values) for name in with_studies_opened(policy or POLICIES)]
    if tuned and not {key[1:] for key in values} & {(played.name, played.mode) for played in scenarios}:
        raise InputError(f"{tuned} has no values for these scenarios and modes. Run tune with the same ones.")
    if tuned and not any(key_of(one.source, played) in values for one in candidates for played in scenarios):
        names = ", ".join(dict.fromkeys(key[0] for key in values))
        output.warn(f"--tuned has no effect: {tuned} has values for {names} alone. Give one as --policy.")
    candidates += [Candidate(path, path, sb3=True) for path in dict.fromkeys(sb3_model or ())]
    candidates = as_trained(candidates, wrapper, vec_normalize)
    versus = comparing.versus_from(versus, candidates, BEST_BASELINE)
    groups = seed_groups(candidates)
    folder = results.output_folder(out, "bench", overwrite)
    with output.progress("Scoring") as on_progress:
        entries = run_benchmark(
            candidates, scenarios, episodes, seed, Workers(workers, scheduler), on_progress
        )
    rows = result_rows(entries, versus)
    over_seeds = group_rows(groups, rows)
    if untuned := dict.fromkeys(e.candidate.label for e in entries if e.candidate.is_untuned(e.scenario)):
        output.warn(
            f"{', '.join(untuned)} ran on shipped values. For a fair match here, use tune and --tuned."
        )
    if any(row["too_few_seeds"] for row in over_seeds):
        output.warn(f"With fewer than {ENOUGH_SEEDS} seeds, intervals over seeds come out too narrow.")
    made_by = comparing.made_by(candidates, scenarios, seed, episodes)
    by_snr = [entry.key | row for entry in entries for row in entry.score.tally.by_snr()]
    with results.publishing(
        folder, rows, "benchmark", {"command": output.command_line(), **made_by}, by_snr, over_seeds
    ) as draft:
        write_details(draft, entries, rows, by_snr)
        write_episodes(draft / "episodes.csv", entries, seed)
    if as_json:
        output.print_json(rows, **made_by, by_snr=by_snr, over_seeds=over_seeds, out=str(folder))
    else:
        print_leaderboard(rows)
        _print_over_seeds(over_seeds)
    comparing.point_to_report(folder)
