"""A cache of tables that trajectories share."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Tables:
    """Keeps the tables built most recently. They are not worth sending to a worker."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        # Taking an entry out and putting it back stays correct when threads share the tables.
        value = self._kept.pop(key, None)
        self._kept[key] = value = build() if value is None else value
        if len(self._kept) > self._capacity:
            self._kept.popitem(last=False)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, (self._capacity,)
