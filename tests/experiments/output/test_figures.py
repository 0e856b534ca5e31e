"""A figure's axes show all its points, and let a reader tell their values."""

import numpy as np
import pytest

from nbiot_gym.experiments.output.figures import benchmark, cell
from nbiot_gym.experiments.paper.figures import evolution

BOARD = {"scenario": "s", "mode": "ack", "bound": False}


def assert_between_labels(axis, values):
    low, high = axis.get_view_interval()
    ticks = [tick for tick in axis.get_majorticklocs() if low < tick < high]
    assert len(ticks) > 1
    assert ticks[0] - 1e-9 <= min(values)
    assert max(values) <= ticks[-1] + 1e-9


@pytest.mark.parametrize(
    "points",
    [
        [(0.04, 296), (0.05, 301)],
        [(0.02, 307), (0.26, 351)],
        [(0, 360), (0.0003, 251)],
        [(0, 360), (0.000004, 250), (0.2, 3000), (1, 4)],
        [(0.2, 300)],
        [(0, 300)],
    ],
)
def test_each_point_of_a_frontier_lies_between_two_labels(tmp_path, figure_at, points):
    rows = [
        BOARD | {"policy": f"p{index}", "cost": index, "loss_rate": lost, "ru_per_block": ru}
        for index, (lost, ru) in enumerate(points)
    ]
    benchmark.plot_frontier(tmp_path / "plot", rows)
    (axes,) = figure_at(tmp_path / "plot.png").axes
    assert_between_labels(axes.xaxis, [100 * lost for lost, _ in points])
    assert_between_labels(axes.yaxis, [ru for _, ru in points])


def test_a_learning_curve_shows_its_start(tmp_path, figure_at):
    curve = [{"steps": steps, "cost": cost} for steps, cost in enumerate([14.0, 6.0, 2.2])]
    rows = [BOARD | {"policy": "ppo", "cost": 2.2, "cost_ci95": [2.1, 2.3]}]
    benchmark.plot_demo(tmp_path / "plot", rows, curve, luts_cost=3)
    assert_between_labels(figure_at(tmp_path / "plot.png").axes[0].yaxis, [14, 2.2])


def test_the_rates_of_a_search_lie_between_two_labels(tmp_path, figure_at):
    point = {"scenario": "s", "policy": "p", "missed": 0.01, "missed_ci95": [0, 0.02]}
    cell.plot_missed_against_rate(
        tmp_path / "plot", [point | {"rate_per_s": rate} for rate in (0.3, 4)], 0.01
    )
    (axes,) = figure_at(tmp_path / "plot.png").axes
    assert_between_labels(axes.xaxis, [0.3, 4])
    assert_between_labels(axes.yaxis, [0, 2])


def test_a_long_name_leaves_the_axes_their_room(tmp_path, figure_at):
    row = BOARD | {"policy": "runs/" * 20, "cost": 2.2, "cost_ci95": [2.1, 2.3]}
    benchmark.plot_costs(tmp_path / "plot", [row])
    drawn = figure_at(tmp_path / "plot.png")
    assert drawn.axes[0].get_position().width * drawn.get_figwidth() > 4


def test_a_sweep_shows_its_intervals_whole(tmp_path, figure_at):
    point = {"policy": "p", "mode": "ack", "shadowing_correlation": 0.9, "cost": 3, "cost_ci95": [2, 4]}
    benchmark.plot_sweep(tmp_path / "plot", [point | {"shadowing_db": db} for db in (1, 3)])
    assert_between_labels(figure_at(tmp_path / "plot.png").axes[0].yaxis, [2, 4])


def test_an_evolution_shows_any_number_of_repetitions(tmp_path, figure_at):
    point = {"mode": "ack", "policy": "luts", "itbs": 1, "bler": 0.1, "arrived": 1, "block": 2}
    evolution(tmp_path / "plot", [point | {"accumulated_ru": nr, "nr": nr} for nr in (16, 128)])
    repetitions = figure_at(tmp_path / "plot.png").axes[2]
    assert_between_labels(repetitions.yaxis, np.ravel(repetitions.lines[0].get_ydata()))
