"""Progress bars, which also say when they are held up by compiling."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from nuhops_tn.propagators.base import Propagator

_SCREEN_SECONDS, _LOG_FILE_SECONDS = 0.2, 30.0  # between updates
_QUIET_SECONDS = 3.0  # a single trajectory that takes less shows nothing
_CHOOSING = "choosing tolerances: {desc} trajectories [{elapsed}]"
_FORECAST = "{percentage:3.0f}%|{bar}| {desc} trajectories [{elapsed}, about {remaining} left]"


def _seconds_between_updates() -> float:
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return _SCREEN_SECONDS if watched else _LOG_FILE_SECONDS


class _CompileNotice(event.Listener):
    """numba sends this event only for code that it did not find in its cache."""

    def __init__(self, not_before: float = -math.inf) -> None:
        self._due = not_before

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if time.monotonic() >= self._due and module.startswith(("nuhops_tn.", "quimb.")):
            from tqdm import tqdm

            self._due = math.inf
            message = "nuhops_tn is compiling on first use, which can take a minute."
            tqdm.write(message, file=sys.stderr)

    on_end = on_start


@contextmanager
def compile_notice() -> Iterator[None]:
    """For work that has no bar."""
    notice = _CompileNotice(math.inf if sys.stderr is None else -math.inf)
    with event.install_listener("numba:compile", notice):
        yield


class Progress:
    def __init__(self, shown: bool, done: int, total: int, **style: Any) -> None:
        self._bar: Any = None
        if shown and done < total and sys.stderr is not None:
            from tqdm import tqdm

            self._bar = tqdm(
                total=total,
                initial=done,
                unit="traj",
                smoothing=0.05,
                miniters=1,
                mininterval=_seconds_between_updates(),
                **style,
            )
            self._notice = _CompileNotice()
            event.register("numba:compile", self._notice)

    def show(self, done: int) -> None:
        if self._bar is not None and (new := min(done, self._bar.total) - self._bar.n):
            self._bar.update(new)

    def close(self) -> None:
        if self._bar is not None:
            event.unregister("numba:compile", self._notice)
            self._bar.close()


class WorkProgress(Progress):
    """The share of the forecast work that is done, and so the time left."""

    def __init__(self, shown: bool, work: Callable[[], tuple[float, float]]) -> None:
        self._work = work
        super().__init__(shown, 0, 1, bar_format=_CHOOSING, desc="0")
        if self._bar is not None:
            self._bar.miniters, self._bar.smoothing = 0, 0
            self._before = work()[0]  # by an earlier call

    def show(self, done: int) -> None:
        if (bar := self._bar) is not None:
            work, total = (x - self._before for x in self._work())
            bar.total, bar.bar_format = (total, _FORECAST) if total > 0 else (None, _CHOOSING)
            bar.set_description_str(str(done), refresh=False)
            bar.update(min(work, bar.total or work) - bar.n)


class TrajectoryProgress:
    """The time that one trajectory has reached, and the sizes that make it slow."""

    def __init__(self, shown: bool, times: np.ndarray, title: str = "") -> None:
        self._shown, self._times, self._title = shown and sys.stderr is not None, times, title
        self._bar: Any = None
        self._began = time.monotonic()
        self._due = self._began + _QUIET_SECONDS
        self._notice = _CompileNotice(self._due)
        if self._shown:
            event.register("numba:compile", self._notice)

    def watch(self, propagator: Propagator, title: str | None = None) -> None:
        """To be called between steps. Most calls only read the clock."""
        self._latest, self._title = propagator, title or self._title
        if self._shown and (now := time.monotonic()) >= self._due:
            self._due = now + _seconds_between_updates()
            self._draw()

    def _draw(self) -> None:
        t, sizes = self._latest.t, self._latest.diagnostics()
        text = f"{self._title}t = {self._times[0] + t:.4g} of {self._times[-1]:.4g}"
        for name, size in (
            ("bond", sizes.bond_dim),
            ("levels", sizes.site_dim),
            ("Fock states", sizes.oscillator_dim),
            ("steps", sizes.steps),
        ):
            text += f", {name} {size:.0f}"
        text += f" [{time.monotonic() - self._began:.0f} s]"
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=text, bar_format="{desc}")
        else:
            self._bar.set_description_str(text)

    def close(self) -> None:
        if self._shown:
            event.unregister("numba:compile", self._notice)
        if self._bar is not None:
            self._draw()
            self._bar.close()
