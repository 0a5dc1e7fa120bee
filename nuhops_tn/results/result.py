"""What `solve` and `trajectory` return."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nuhops_tn.results import summary
from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.plots import plot_result
from nuhops_tn.results.statistics.intervals import interval_of
from nuhops_tn.results.statistics.layout import Description, Layout, Name
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.results.statistics.unseen import Unseen
from nuhops_tn.results.storage import container, files
from nuhops_tn.results.storage.dataset import to_xarray
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import real_number


class Result(Estimates):
    """Averages over an ensemble of trajectories.

    Attributes
    ----------
    times
        The output times.
    expect
        Each observable's ensemble estimate, by name. Real for a Hermitian operator. A cumulant, C3,
        g2 or `Derived` is formed from the ensemble's moments. What is undefined is NaN: g2 without
        photons, or a `TimeAverage` before it begins.
    stderr
        The standard error of each estimate, √(Σ|x − mean|² / (n (n − 1))), which for a complex
        value covers both parts. For a function of moments it follows from their covariance,
        to first order; C3's also covers the amount by which noise raises a modulus. It is NaN for
        one trajectory, and never includes the numerical error. While the sample may lack a rare
        start, jump or value of a `Disorder`, it is at least what one of those would change.
    bias
        The estimated size of the numerical error, shaped like `stderr`. Only a run with
        `target_error` measures it; otherwise it is NaN. It leaves out the error of a bath's fit.
    ntraj
        The number of trajectories. With `target_error`, a pair with one noise counts once.
    seed
        The seed, also of an unseeded run. None after merging runs of different seeds.
    members
        Which trajectories these are: `(seed, start, stop)` for each range of indices.
    coords
        By name, the grids of a phase-space function.
    diagnostics
        Arrays over `times`: the largest value in any trajectory.
    losses
        Each cause of lost accuracy, with `ntraj`, the number of trajectories it hit, and the
        `seed`, `first_index` and `time` of the first of them.
    trajectories
        With `keep_trajectories=True`, each observable in each trajectory, along a leading axis in
        the order of `members`. Otherwise None.
    methods, method
        By name, how many trajectories each method finished, and the one that finished the most.
        Those of an older file that does not tell are counted as "unrecorded".
    settings
        The accuracy options. With `target_error`, `tol` is the finest.
    versions, version
        The version of every release of the package that computed some of the trajectories, oldest
        first, and the same as one text, joined by ", ".
    """

    def interval(self, name: Name, confidence: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """`(low, high)`, between which each true value lies with this probability.

        It is Student's interval, lengthened on the side of the samples' long tail according to
        their skew, and on both sides by `bias` if that was measured. It allows for rare starts,
        jumps and values of a `Disorder` that the sample may lack, and keeps within the observable's
        range. The bounds of a complex value are complex, and hold for its real and imaginary part
        separately. Kept trajectories are not needed.
        """
        if not isinstance(name, str | int | np.integer) or name not in self.expect:
            raise ValueError(f"name must be one of {list(self.expect)}, not {name!r}")
        if not 0 < (confidence := real_number(confidence, "confidence")) < 1:
            raise ValueError(f"confidence must lie between 0 and 1, as 0.95; got {confidence:g}")
        if not self._tally.layout.is_sampled:
            values = self.expect[name]
            reach = np.nan_to_num(self.bias[name]) * (1 + 1j if np.iscomplexobj(values) else 1)
            return values - reach, values + reach
        spread, values = self._tally.spreads()[name], self.expect[name]
        if (np.isnan(spread.third) & (spread.variance > 0)).any():
            warn(
                f"the interval of {name!r} does not allow for skew, which is known neither for "
                "trajectories of nuhops_tn 0.1.0 nor for a function of more than 16 real numbers, "
                "such as a cumulant of more than eight moments",
                AccuracyWarning,
            )
        expect, scatter = self._tally.estimates()
        unseen = Unseen(self._tally, expect)
        # A file may hold a function of means only by its tangent, and then knows the error better.
        stderr = np.where(unseen.error(name) > 0, scatter[name], self.stderr[name])
        return interval_of(name, values, stderr, self.bias[name], spread, unseen, confidence)

    def plot(self, names: Name | Sequence[Name] | None = None, *, ax: Any = None) -> Any:
        """Draw observables, by default all, and return the matplotlib figure.

        Curves have a band of one standard error. Each observable gets its own panels, unless `ax`
        is given: then all are drawn into those axes.
        """
        return plot_result(self, names, ax)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of the observables, `<name>_stderr`, `<name>_bias`, and diagnostics.

        The bias is there only if it was measured.
        """
        return to_xarray(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF-4 file that `load` and xarray open. An old file is replaced atomically."""
        files.save(self, path, single=isinstance(self, Trajectory))

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)


class Trajectory(Result):
    """One trajectory: member `index` of the ensemble of `seed`.

    `expect` holds expectation values in its normalised state; a cumulant or g2 is that state's own.
    `stderr` is NaN, since one trajectory says nothing about the spread of the ensemble.
    """

    def __init__(
        self,
        tally: Tally,
        final_state: Callable[[], Any] | None = None,
        final_hierarchy: Callable[[], Any] | None = None,
    ) -> None:
        super().__init__(tally)
        self.index: int = tally.members[0].start
        self._makers = {"final_state": final_state, "final_hierarchy": final_hierarchy}

    @cached_property
    def final_state(self) -> Any:
        """The system's state at the last time, as a quimb `MatrixProductState`.

        A closed system's has its true phase. An open system's phase is arbitrary.
        """
        return self._made("final_state")

    @cached_property
    def final_hierarchy(self) -> Any:
        """Φ and its generator at the last time, as a quimb MPS `.state` and MPO `.generator`.

        `.sites` names the sites of their chain, and `.levels` the levels that each keeps.
        """
        return self._made("final_hierarchy")

    def _made(self, name: str) -> Any:
        if (make := self._makers[name]) is None:
            raise AttributeError(
                f"files do not hold {name}: run the trajectory again with "
                f"seed={self.seed}, index={self.index}"
            )
        return make()

    def _title(self) -> str:
        return f"Trajectory with seed={self.seed}, index={self.index}"


def load(path: str | os.PathLike[str]) -> Result:
    """Read a saved result or a checkpoint, also one that a run is still writing.

    A damaged or foreign file, or one in a newer format, raises `ValueError`. No code in the file
    is ever run.
    """
    stored = files.read(container.as_path("path", path))
    tally = stored.tally
    result = Trajectory(tally) if stored.single and isinstance(tally, Tally) else Result(tally)
    # The numbers as they were saved, whatever a later version would estimate.
    result.expect, result.stderr = stored.expect, stored.stderr
    result.bias = stored.bias or result.bias
    return result


def trajectory_result(
    simulation: Description, record: Record, seed: int, index: int, *makers: Callable[[], Any]
) -> Trajectory:
    """Wrap one record, and warn of the accuracy it lost."""
    layout = Layout.of(simulation)
    tally = Tally.empty(layout, seed, index).plus(layout.pack(record, seed, index))
    result = Trajectory(tally, *makers)
    warn_of_losses(result)
    return result


def warn_of_losses(result: Result) -> None:
    for message in summary.loss_messages(result):
        warn(message, AccuracyWarning, result)
