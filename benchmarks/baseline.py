"""A second process, in which `nuhops_tn` is an earlier commit from the repository's history."""

import io
import subprocess
import sys
import tarfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

RELEASE, COMMIT = "release 0.2.0", "7b162d9"
ROOT = Path(__file__).parent.parent


def release_process():
    """An executor whose tasks import the release. Its compiled code is kept in `output/`."""
    folder = ROOT / "output" / COMMIT
    if not (folder / "nuhops_tn").is_dir():
        archive = subprocess.check_output(["git", "archive", COMMIT, "nuhops_tn"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return ProcessPoolExecutor(1, get_context("spawn"), _import_from, (str(folder),))


def _import_from(folder):
    sys.path.insert(0, folder)
    import nuhops_tn

    if not nuhops_tn.__file__.startswith(folder):
        raise ImportError(f"the baseline imported {nuhops_tn.__file__}, and not the release")
