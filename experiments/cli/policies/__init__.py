"""The commands that train, tune and score the policies of a link."""

from nbiot_gym.experiments.cli.policies import bench, demo, export, sweep, train, tune

COMMANDS = (demo.demo, bench.bench, train.train, tune.tune, sweep.sweep, export.export)
