"""`nbiot-gym estimation`."""

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output import results


def estimation(
    seed: options.Seed = 0,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Show what channel estimation costs, and plot the SNR estimators against their bounds."""
    from nbiot_gym.experiments.link.estimation import SYMBOLS, estimation_costs, estimator_errors
    from nbiot_gym.experiments.output.figures.estimation import plot_estimators

    folder = results.output_folder(out, "estimation", overwrite)
    rows, errors = estimation_costs(), estimator_errors(seed)
    with results.publishing(
        folder, rows, "estimation", {"command": output.command_line(), "seed": seed}
    ) as draft:
        results.save_rows(draft / "snr-estimators.csv", errors)
        plot_estimators(draft / "snr-estimators", errors, SYMBOLS)
    columns = {"NR": "{nr}"} | {name: f"{{{name}_snr_db:.2f}}" for name in ("paper", "ideal", "dmrs")}
    title = "dB for 10% BLER, I_TBS 1"
    output.show(rows, columns | {"dmrs - paper": "{cost_db:+.2f}"}, as_json, title, out=str(folder))
    output.note(f"The plot is {folder / 'snr-estimators.png'}")
