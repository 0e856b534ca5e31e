"""Lookup tables: the 3GPP grant tables, BLER tables and their files."""

from nbiot_gym.luts.control_table import ControlTable
from nbiot_gym.luts.curve import Curve
from nbiot_gym.luts.grants import Cell, Grants, cell_for
from nbiot_gym.luts.learned import LearnedTable
from nbiot_gym.luts.link import Link
from nbiot_gym.luts.qos import QOS_TARGETS, qos_class
from nbiot_gym.luts.selection import Option, Schedule, Selection, algorithm_3
from nbiot_gym.luts.table import BlerTable
from nbiot_gym.luts.table_export import c_header, export
from nbiot_gym.utils.checks import InputError

__all__ = [
    "QOS_TARGETS",
    "BlerTable",
    "Cell",
    "ControlTable",
    "Curve",
    "Grants",
    "InputError",
    "LearnedTable",
    "Link",
    "Option",
    "Schedule",
    "Selection",
    "algorithm_3",
    "c_header",
    "cell_for",
    "export",
    "qos_class",
]
