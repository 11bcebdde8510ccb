"""The result of a sweep: its plain data, with the ways to store and draw it."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..design.base import PathName
from ..result import reporting
from ..run.table import SweepRecord
from ..storage.ownership import unless_owned
from ..storage.sweep_file import read_table, save_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepResult(SweepRecord):
    """One entry for each case.

    Attributes:
        values (dict[str, Array]): For each varied key, its value in each case.
        status (ndarray): The run's outcome; or "no-design", "invalid", "failed" or "pending".
        reason (ndarray): Why a case diverged or has no run, and any warnings.
        observed_rate (Array): Like the next three, NaN where there is no run.
        peak_state (Array): The largest ‖z‖.
        peak_input (Array): The largest |u_j|.
        certified_rate (Array): Of the case's controller.
        tracking_rms (Array): The RMS over the frames of the error: of the tracked readings where
            there are setpoints, and else of ‖z − z̄‖. NaN unless the run finished.
        input_rms (Array): That of |u|, all inputs together.
        settling_time (Array): From when that error stays within 2% of its largest; else infinite.
        noise_seed (Array): The `actual.seed` that repeats the case; NaN without noise.
        holds (Array): 1 if it decayed, or settled with a linear loop that is not unstable; else 0.
            So a cycle that only the limits keep small does not hold. NaN where there is no run.
        metrics (dict[str, Array]): The user's own figures.
        share_held (tuple): The share of the valid cases that hold, and the two ends
            of its 95% confidence interval, which is for random cases.
        finished (bool): Whether no case is pending.

    Examples:
        >>> import rdcascade as rd
        >>> table = rd.sweep("turing", {"actual.delay": [0.1]})
        >>> table.values, table.finished
        ({'actual.delay': array([0.1])}, True)
    """

    def save(self, path: PathName) -> None:
        """Write a NetCDF-4 file with the one dimension `case`.

        Raises:
            SimulationError: The file cannot be written.

        Examples:
            >>> import rdcascade as rd
            >>> table = rd.sweep("turing", {"actual.delay": [0.1]})
            >>> table.save("delays.nc")
        """
        with reporting(), unless_owned(Path(path)):
            save_table(self, Path(path))

    @classmethod
    def load(cls, path: PathName) -> SweepResult:
        """Read a sweep's file, or the sweep.nc in a folder.

        Returns:
            The table.

        Raises:
            InputError: The file is missing, damaged, or of a newer format.

        Examples:
            >>> import rdcascade as rd
            >>> _ = rd.sweep("turing", {"actual.delay": [0.1]}, out="delays", overwrite=True)
            >>> rd.SweepResult.load("delays").finished
            True
        """
        return cls(**vars(read_table(Path(path))))

    def plot(self, *, ax: Axes | Sequence[Axes] | None = None) -> list[Axes]:
        """Draw the curve for one key, or the map of the stable region for more.

        Returns:
            The axes.

        Examples:
            >>> import rdcascade as rd
            >>> table = rd.sweep("turing", {"actual.delay": [0.1]})
            >>> rate, state, inputs = table.plot()
        """
        from ..plots.map import draw_sweep

        return draw_sweep(self, ax)
