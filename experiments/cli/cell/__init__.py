"""The commands for a cell of many devices: `nbiot-gym cell`, and `budget` for one of its devices."""

from typer import Typer

from nbiot_gym.experiments.cli.cell import bench, budget, capacity, train, tune

COMMANDS = (budget.budget,)
CELL_GROUP = Typer(no_args_is_help=True, help="Benchmark a cell of many devices, and find its capacity.")
for command in (bench.bench, capacity.capacity, train.train, tune.tune):
    CELL_GROUP.command()(command)
