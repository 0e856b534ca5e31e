"""The table of the paper's algorithm 4: for each SNR, the cheapest grant that ACKs support."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from nbiot_gym.luts.formats.table_files import check_suffix
from nbiot_gym.luts.grants import Grants
from nbiot_gym.luts.link import Link
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.luts.table import BlerTable
from nbiot_gym.utils import files
from nbiot_gym.utils.arrays import Bools, Floats, Ints
from nbiot_gym.utils.claims import writing_file
from nbiot_gym.utils.stored_values import check_array

KIND = "learned table"
ROW_WIDTH_DB = 0.25
NO_GRANT = -1

_LEAST_DOUBT = math.log(50)
_PRIOR_FAILURES = 1.5  # just enough to refute a grant, so that a pessimistic table is corrected too


class LearnedTable:
    """Counts of first transmissions and their failures, for each row of SNR and each grant.

    As printed, algorithm 4 keeps any cheaper grant, even one that always fails. Here a grant is admitted only
    while it has carried at least `least_blocks` blocks, with an observed BLER at or below the target.

    Grants are numbered as flat actions. Each `station` has rows of its own.

    Attributes:
        prior_snr_db: For each grant, the SNR from which a precomputed table admits it; None to start empty.
        ru: Each grant's RUs.
        usable: The grants that it may choose.
    """

    def __init__(self, grants: Grants, bler_target: float | str, prior: BlerTable | None = None) -> None:
        self.grants = grants
        self.bler_target = check_bler_target(bler_target)
        self.least_blocks = 1 / min(self.bler_target, 1 - self.bler_target)  # enough to see either outcome
        self.made_by: dict[str, Any] = {}
        self.ru = grants.first_ru.ravel()
        sizes = np.array([cell.tbs for cell in grants.cells])[grants.first_cell]
        self.ru_per_bit = self.ru / np.repeat(sizes, grants.shape[1])
        self.usable = np.repeat(grants.first_cell >= 0, grants.shape[1])
        self.prior_snr_db = (
            None if prior is None else prior.required_snr_db(grants.tbs, self.bler_target).ravel()
        )
        self._rows: dict[tuple[int, int], int] = {}
        self._counts = np.zeros((1, 2, len(self.ru)), dtype=np.int64)  # row 0 stands for any SNR not yet met

    def _keys(self, snr_db: Floats, stations: Ints | int) -> list[tuple[int, int]]:
        bins = np.rint(snr_db / ROW_WIDTH_DB).astype(int)
        return list(zip(np.broadcast_to(stations, bins.shape).tolist(), bins.tolist(), strict=True))

    def _make_rows(self, snr_db: Floats, stations: Ints | int) -> list[int]:
        rows = [self._rows.setdefault(key, len(self._rows) + 1) for key in self._keys(snr_db, stations)]
        if len(self._rows) >= len(self._counts):
            self._counts = np.pad(self._counts, [(0, len(self._rows) + 1), (0, 0), (0, 0)])
        return rows

    @property
    def has_counts(self) -> bool:
        """Whether any block has been recorded."""
        return bool(self._rows)

    def copy_to_stations(self, count: int) -> None:
        """Give every station what station 0 knows, in place of its own."""
        snrs_db = self._snrs_met_db()
        known = self.counts(snrs_db).swapaxes(0, 1)
        self._rows = {}
        self._counts = np.zeros_like(self._counts[:1])
        for station in range(count if len(snrs_db) else 0):
            rows = self._make_rows(snrs_db, station)
            self._counts[rows] = known

    def record(self, snr_db: Floats, grant: Ints, failed: Bools, stations: Ints | int = 0) -> None:
        """Count first transmissions: the SNR, the flat action and the outcome of each, all (blocks,)."""
        rows = np.array(self._make_rows(snr_db, stations), dtype=np.int64)
        np.add.at(self._counts[:, 0], (rows, grant), 1)
        np.add.at(self._counts[:, 1], (rows, grant), failed)

    def counts(self, snr_db: Floats, stations: Ints | int = 0) -> Ints:
        """Blocks sent and blocks failed, (2, SNRs, grants)."""
        rows = [self._rows.get(key, 0) for key in self._keys(snr_db, stations)]
        return self._counts[rows].swapaxes(0, 1)

    def look_up(self, snr_db: Floats, stations: Ints | int = 0) -> tuple[Ints, Bools]:
        """For each SNR: its row's grant or `NO_GRANT`, and a mask of the grants still worth exploring.

        Those are cheaper than the row's, and spend more RUs per bit than any grant that is refuted. The
        evidence needed to refute one grows with the logarithm of the row's blocks, so a chance verdict is undone.
        """
        target = self.bler_target
        sent, failed = self.counts(snr_db, stations).astype(np.float64)
        usable = self.usable
        doubt = np.maximum(np.log1p(sent.sum(axis=1, keepdims=True)), _LEAST_DOUBT)
        if self.prior_snr_db is not None:
            believed = snr_db[:, None] >= self.prior_snr_db
            sent += np.where(believed, self.least_blocks, _PRIOR_FAILURES)
            failed += ~believed * _PRIOR_FAILURES
        bler = failed / np.maximum(sent, 1)
        admitted = usable & (sent >= self.least_blocks - 1e-9) & (bler <= target)
        # The fewest RUs win. Ties go to the lower BLER, and then to more RUs per bit.
        rank = np.where(admitted, self.ru + bler / 2 - self.ru_per_bit * 1e-6, np.inf)
        refuted = usable & (bler > target)
        evidence = sent[refuted] * _divergence(bler[refuted], target)
        refuted[refuted] = evidence > doubt[refuted.nonzero()[0], 0]
        too_weak = self.ru_per_bit <= (refuted * self.ru_per_bit).max(axis=1, keepdims=True)
        cheaper = self.ru < np.where(admitted, self.ru, np.inf).min(axis=1, keepdims=True)
        return np.where(admitted.any(axis=1), rank.argmin(axis=1), NO_GRANT), usable & cheaper & ~too_weak

    def _snrs_met_db(self) -> Floats:
        return np.array(sorted(row * ROW_WIDTH_DB for station, row in self._rows if station == 0))

    def rows(self) -> list[dict[str, Any]]:
        """What was learned: each SNR that was met and has a grant, with the counts behind it."""
        snrs_db = self._snrs_met_db()
        chosen, _ = self.look_up(snrs_db)
        sent, failed = self.counts(snrs_db)
        return [
            {
                "tbs": self.grants.tbs,
                "snr_db": float(snrs_db[row]),
                "bler_target": self.bler_target,
                "itbs": grant // self.grants.shape[1],
                "nr": self.grants.link.repetitions[grant % self.grants.shape[1]],
                "ru": int(self.ru[grant]),
                "errors": int(failed[row, grant]),
                "blocks": int(sent[row, grant]),
            }
            for row, grant in enumerate(chosen.tolist())
            if grant != NO_GRANT
        ]

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write the counts of station 0, and the prior, to an .npz file."""
        check_suffix(Path(path))
        arrays = {
            "snr_db": self._snrs_met_db(),
            "counts": self.counts(self._snrs_met_db()),
            "usable": self.usable,
        }
        if self.prior_snr_db is not None:
            arrays["prior_snr_db"] = self.prior_snr_db
        header = {
            "link": dataclasses.asdict(self.grants.link),
            "tbs": self.grants.tbs,
            "bler_target": self.bler_target,
            "made_by": self.made_by | {"versions": files.versions()},
        }
        with writing_file(path, overwrite) as file:
            files.save_arrays(file, KIND, header, arrays)

    @classmethod
    def load(cls, path: files.PathLike) -> "LearnedTable":
        """Read a file that `save` wrote, ready to go on learning."""
        header, arrays = files.load_arrays(path, KIND)
        try:
            table = cls(Grants(Link(**header["link"]), header["tbs"]), header["bler_target"])
            table.made_by = dict(header["made_by"])
            points, grants = arrays["snr_db"].size, len(table.ru)
            check_array("snr_db", arrays["snr_db"], (points,))
            check_array("usable", arrays["usable"], (grants,), "b")
            check_array("counts", arrays["counts"], (2, points, grants), "iu")
            sent, failed = arrays["counts"]
            if ((failed < 0) | (failed > sent)).any():
                raise ValueError("its counts are impossible")
            table.prior_snr_db = arrays.get("prior_snr_db")
            if table.prior_snr_db is not None and table.prior_snr_db.shape != (grants,):
                raise ValueError("its prior has the wrong shape")
            table.usable &= arrays["usable"]
            rows = table._make_rows(arrays["snr_db"], 0)
            table._counts[rows] = arrays["counts"].swapaxes(0, 1)
        except (KeyError, TypeError, ValueError) as error:
            raise files.damaged(path, KIND, error) from error
        return table


def _divergence(bler: Floats, target: float) -> Floats:
    """Kullback-Leibler: the evidence that one block gives against the target, in nats."""
    passed = np.maximum(1 - bler, 1e-12)
    return np.asarray(bler * np.log(bler / target) + passed * np.log(passed / (1 - target)))
