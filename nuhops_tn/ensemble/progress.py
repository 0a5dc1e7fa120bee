"""The progress bar."""

import sys
from typing import Any

_LOG_FILE_SECONDS = 30.0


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

    def show(self, done: int) -> None:
        if self._bar is not None and (new := min(done, self._bar.total) - self._bar.n):
            self._bar.update(new)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
