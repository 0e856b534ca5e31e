"""The timestamps of a trace that plays on the clock."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.file_reference import TIME_KEYS, FileReference
from nbiot_gym.utils.sheets import headings, times
from nbiot_gym.utils.sheets.sheet import Column, Sheet

_SNR_KEYS = ("column", "unit", "scale", "offset")
_LEAST_MEAN_ROW_MS = 0.1
_PAUSE_STEPS = 1000


@dataclass(frozen=True)
class _OfTimes(FileReference):
    """A trace's reference as the reader of times needs it, whose `column` and `unit` are the time's."""

    trace: FileReference

    def advice(self, **keys: Any) -> str:
        """In the keys of the trace's own reference."""
        return self.trace.advice(**{TIME_KEYS.get(key, key): value for key, value in keys.items()})


def read(sheet: Sheet, snr_column: int) -> Column:
    """Each row's time in seconds."""
    given = sheet.source.keys
    keys = {key: value for key, value in given.items() if key not in _SNR_KEYS}
    keys |= {key: given[name] for key, name in TIME_KEYS.items() if name in given}
    view = copy.copy(sheet)  # with the same cells and notes
    view.source = _OfTimes("the times of snr_trace", keys, sheet.source)
    found = [place for place in headings.time_columns(sheet.header) if place != snr_column]
    if not found and "column" not in keys:
        others = [name for place, name in enumerate(sheet.header) if name and place != snr_column]
        cause = (
            "it has no times, which trace_clock needs. Add a column such as time_s, or leave trace_clock out."
        )
        raise view.error(cause, column=others[0]) if others else view.error(cause)
    column = view.chosen(found, "time")
    seconds, unit = times.read_all(view, column)
    times.check_numbers(view, column, seconds, unit)
    return seconds


def lasts_ms(sheet: Sheet, seconds: Column) -> Floats:
    """How long each row holds, from rising times: until the next one, and the last for the median step."""
    steps_ms = np.round(
        1000 * np.diff(seconds.to_numpy(dtype=np.float64)), 3
    )  # a Unix time has no finer digits
    if not steps_ms.any():
        raise sheet.error("trace_clock needs rows at two times or more. Check the column of times.")
    if steps_ms.mean() < _LEAST_MEAN_ROW_MS:
        raise sheet.error(
            f"its rows are {steps_ms.mean():.2g} ms apart, and trace_clock needs {_LEAST_MEAN_ROW_MS} ms or more. "
            "Check the unit of the times, or average the rows."
        )
    if not steps_ms.all():
        sheet.note(
            "of the rows that share a time, only the last is played. To play them all, give finer times."
        )
    median_ms = np.median(steps_ms[steps_ms > 0])
    if steps_ms.max() > max(_PAUSE_STEPS * median_ms, steps_ms.sum() / 2):
        cause = f"it holds for {steps_ms.max() / 1000:,.10g} s, which is most of the trace."
        sheet.note(f"{cause} If the log paused there, split the file.", seconds.index[int(steps_ms.argmax())])
    return np.append(steps_ms, median_ms)
