"""Four small clumps to a total error: the longest task of `time_to_answer`."""

from .time_to_answer import SMALL_CLUMPS, task_rows


def rows():
    yield from task_rows(SMALL_CLUMPS)
