"""Lookup tables: the 3GPP grant tables, BLER tables and their files."""

from nbiot_gym.luts.checks import InputError
from nbiot_gym.luts.curve import Curve
from nbiot_gym.luts.grants import Cell, Grants
from nbiot_gym.luts.learned import LearnedTable
from nbiot_gym.luts.link import Link
from nbiot_gym.luts.qos import QOS_TARGETS, qos_class
from nbiot_gym.luts.table import BlerTable, Selection

__all__ = [
    "QOS_TARGETS",
    "BlerTable",
    "Cell",
    "Curve",
    "Grants",
    "InputError",
    "LearnedTable",
    "Link",
    "Selection",
    "qos_class",
]
