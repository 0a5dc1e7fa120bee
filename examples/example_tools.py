"""What the examples share: their command line, and curves with error bands."""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt


class Options:
    """The command line of the example in the file `script`."""

    def __init__(self, script, description, takes_ntraj=False):
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        sizes = parser.add_mutually_exclusive_group()
        sizes.add_argument("--full", action="store_true", help="run at full size")
        sizes.add_argument("--tiny", action="store_true", help="only check that the script runs")
        parser.add_argument("--output", metavar="DIR", default="output", help="for the picture")
        parser.add_argument("--workers", type=int, help="processes to use, by default all cores")
        if takes_ntraj:
            parser.add_argument("--ntraj", type=int, help="trajectories for each curve")
        arguments = parser.parse_args()
        self.ntraj = arguments.ntraj if takes_ntraj else None
        self.full, self.tiny = arguments.full, arguments.tiny
        self.running = {"workers": arguments.workers, "progress": not self.tiny}
        self._picture = Path(arguments.output, Path(script).stem + ".png")
        # Made now, so that a bad path fails before the run and not after it.
        self._picture.parent.mkdir(parents=True, exist_ok=True)
        self._started = time.perf_counter()

    def pick(self, quick, *, full, tiny):
        return full if self.full else tiny if self.tiny else quick

    def save(self, figure):
        figure.savefig(self._picture, dpi=self.pick(90, full=180, tiny=40))
        plt.close(figure)
        print(f"Saved {self._picture} after {time.perf_counter() - self._started:.0f} s.")


def band(ax, x, mean, stderr, **style):
    """A curve within a band of one standard error. Returns its colour."""
    (line,) = ax.plot(x, mean, **style)
    ax.fill_between(x, mean - stderr, mean + stderr, color=line.get_color(), alpha=0.25, lw=0)
    return line.get_color()
