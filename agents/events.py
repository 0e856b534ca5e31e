"""TensorBoard events. Each call writes one whole file, so a kill or a full disk leaves no torn record."""

import io
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import HistogramProto, Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from nbiot_gym.utils.arrays import Ints
from nbiot_gym.utils.files import write_atomically


def _histogram(counts: Ints) -> HistogramProto:
    values = np.arange(len(counts))
    return HistogramProto(
        min=-0.5,
        max=len(counts) - 0.5,
        num=counts.sum(),
        sum=counts @ values,
        sum_squares=counts @ values**2,
        bucket_limit=values + 0.5,
        bucket=counts,
    )


def write_events(
    run_folder: Path,
    scalars: Mapping[int, Mapping[str, float]],
    histograms: Mapping[int, Mapping[str, Ints]],
) -> None:
    """Both are by step, then by tag. The file is named after the last step."""
    content = io.BytesIO()
    writer = RecordWriter(content)
    writer.write(Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString())
    for step in sorted(scalars):
        values = [Summary.Value(tag=tag, simple_value=value) for tag, value in scalars[step].items()]
        values += [
            Summary.Value(tag=tag, histo=_histogram(counts))
            for tag, counts in histograms.get(step, {}).items()
        ]
        writer.write(
            Event(wall_time=time.time(), step=step, summary=Summary(value=values)).SerializeToString()
        )
    write_atomically(run_folder / f"events.out.tfevents.{max(scalars):012d}", content.getvalue())
