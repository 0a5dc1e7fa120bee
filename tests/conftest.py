"""The tests do not depend on how they are started."""

import os
import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def as_if_started_at_a_prompt():
    """A background job starts with SIGINT ignored, and a batch job with Slurm's limits."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("SLURM_")]:
            patch.delenv(name)
        yield
    signal.signal(signal.SIGINT, before)
