"""The commands for a cell of many devices: `nbiot-gym cell`, and `budget` for one of its devices."""

from typer import Typer

from nbiot_gym.experiments.cli import cell_bench, cell_capacity, cell_train, cell_tune

app = Typer(no_args_is_help=True, help="Benchmark a cell of many devices, and find its capacity.")
for command in (cell_bench.bench, cell_capacity.capacity, cell_train.train, cell_tune.tune):
    app.command()(command)
