"""The progress bar, which also says when it is held up by compiling."""

import sys
from typing import Any

from numba.core import event

_LOG_FILE_SECONDS = 30.0


class _CompileNotice(event.Listener):
    """numba sends this event only for code that it did not find in its cache."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._said = bar, False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self._said and module.startswith("nuhops_tn."):
            self._said = True
            message = "nuhops_tn is compiling on first use, which can take a minute."
            self._bar.write(message, file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


class Progress:
    def __init__(self, shown: bool, done: int, total: int) -> None:
        self._bar: Any = None
        if shown and done < total and sys.stderr is not None:
            from tqdm import tqdm

            watched = sys.stderr.isatty() or "ipykernel" in sys.modules
            self._bar = tqdm(
                total=total,
                initial=done,
                unit="traj",
                smoothing=0.05,
                miniters=1,
                mininterval=0.2 if watched else _LOG_FILE_SECONDS,
            )
            self._notice = _CompileNotice(self._bar)
            event.register("numba:compile", self._notice)

    def show(self, done: int) -> None:
        if self._bar is not None and (new := min(done, self._bar.total) - self._bar.n):
            self._bar.update(new)

    def close(self) -> None:
        if self._bar is not None:
            event.unregister("numba:compile", self._notice)
            self._bar.close()
