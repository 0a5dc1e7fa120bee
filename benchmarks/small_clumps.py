"""Four small clumps to a total error: the one task of `time_to_answer` that runs to its end."""

from .time_to_answer import SMALL_CLUMPS, task_rows


def rows():
    yield from task_rows(SMALL_CLUMPS)
