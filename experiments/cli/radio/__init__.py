"""The commands that simulate the radio link and keep its BLER tables."""

from nbiot_gym.experiments.cli.radio import bler, estimation, lut

COMMANDS = (bler.bler, estimation.estimation)
LUT_GROUP = lut.app
