"""`nbiot-gym cell bench`."""

from nbiot_gym.experiments.cli import comparing, options, output
from nbiot_gym.experiments.cli.cell import options as cell_options
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row, board_title, by_board
from nbiot_gym.experiments.output.units import number_text
from nbiot_gym.experiments.workers import Workers


def _missed_difference(row: Row) -> str:
    if row["policy"] == row["versus"]:
        return ""
    low, high = row["missed_difference_ci95"]
    return f"{100 * row['missed_difference']:+.2f} [{100 * low:+.2f}, {100 * high:+.2f}]"


def bench(
    scenario: cell_options.Scenarios = None,
    policy: cell_options.Policies = None,
    versus: cell_options.Versus = None,
    tuned: cell_options.Tuned = None,
    fields: cell_options.Fields = None,
    episodes: options.Episodes = 512,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Score a cell's policies on paired episodes: missed reports and their causes, latency and energy."""
    from nbiot_gym.experiments.bench.benchmark import result_rows, run_benchmark
    from nbiot_gym.experiments.cell import reporting

    scenarios = cell_options.scenarios_from(scenario, fields)
    candidates = cell_options.candidates_from(policy, tuned, scenarios)
    versus, episodes = comparing.versus_from(versus, candidates), cell_options.checked_episodes(episodes)
    folder = results.output_folder(out, "cell-bench", overwrite)
    with output.progress("Scoring") as on_progress:
        entries = run_benchmark(
            candidates, scenarios, episodes, seed, Workers(workers, scheduler), on_progress
        )
    rows = result_rows(entries, versus)
    made_by = comparing.made_by(candidates, scenarios, seed, episodes)
    reporting.publish_bench(folder, rows, {"command": output.command_line(), **made_by})
    if as_json:
        output.print_json(rows, **made_by, out=str(folder))
    else:
        for own in by_board(rows).values():
            columns: output.Columns = {
                "policy": "{policy}",
                "missed [95%]": "{missed:.2%} [{missed_ci95[0]:.2%}, {missed_ci95[1]:.2%}]",
                f"points against {own[0]['versus']}": _missed_difference,
                "late": "{late:.2%}",
                "released": "{released:.2%}",
                "lost": "{block_lost:.2%}",
                "no access": "{no_access:.2%}",
                "latency, s": lambda row: (
                    "" if row["latency_ms"] is None else f"{row['latency_ms'] / 1000:.2f}"
                ),
                "mJ": lambda row: number_text(row["energy_mj"]),
            }
            output.print_table(sorted(own, key=lambda row: row["missed"]), columns, board_title(own))
    comparing.point_to_report(folder)
