"""The commands that check the project against the standard, the paper and its peers."""

from nbiot_gym.experiments.cli.checks import calibrate, conformance, precision, reproduce, speed

COMMANDS = (
    reproduce.reproduce,
    conformance.conformance,
    precision.precision,
    calibrate.calibrate,
    speed.speed,
)
