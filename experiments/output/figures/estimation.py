"""The figure of the SNR estimators."""

from collections.abc import Sequence
from pathlib import Path

from nbiot_gym.experiments.output.figures.style import figure, line_style, plain_log_axis
from nbiot_gym.experiments.output.rows import Row, column, grouped


def plot_estimators(path: Path, rows: Sequence[Row], symbols: int) -> None:
    """Save each estimator's error against SNR beside its Cramér-Rao bound, as PNG and PDF."""
    with figure(path, (6, 3.6), ("png", "pdf")) as drawn:
        axes = drawn.subplots()
        for index, (name, own) in enumerate(grouped(rows, "estimator").items()):
            snr_db = column(own, "snr_db")
            style = line_style(index)
            axes.semilogy(snr_db, column(own, "relative_mse"), label=name, **style | {"linestyle": "none"})
            label = f"Cramér-Rao bound, {'unknown' if index else 'known'} symbols"
            axes.semilogy(snr_db, column(own, "bound"), label=label, **style | {"marker": ""})
        axes.set(
            xlabel="SNR (dB)", ylabel="Mean squared error / SNR²", title=f"SNR from {symbols} QPSK symbols"
        )
        plain_log_axis(axes.yaxis)
        axes.legend()
