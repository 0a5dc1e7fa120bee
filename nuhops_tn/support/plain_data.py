"""Numbers, texts, arrays and containers of them, as JSON and one vector of reals.

Nothing here names a class, so reading such data builds no object and runs no code.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

_SCALARS = type(None), bool, int, float, str
_CONTAINERS = {"list": list, "tuple": tuple, "set": set}
_KINDS = "biufc"  # of NumPy's numbers


class Packed(NamedTuple):
    """A copy of plain data. `tree` is for JSON, and says what the `numbers` are."""

    tree: Any
    numbers: np.ndarray


def is_plain(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in _KINDS
    if isinstance(value, dict):
        return all(map(is_plain, value.items()))
    if isinstance(value, list | tuple | set):
        return all(map(is_plain, value))
    return isinstance(value, (*_SCALARS, complex))


def plain_attributes(owner: Any, *left_out: str) -> dict[str, Any]:
    return {name: x for name, x in vars(owner).items() if name not in left_out and is_plain(x)}


def set_attributes(owner: Any, values: Mapping[str, Any], *left_out: str) -> None:
    """Undo `plain_attributes` on a new object of the same kind."""
    old = plain_attributes(owner, *left_out)
    for name in old.keys() - values.keys():
        delattr(owner, name)
    for name, value in values.items():
        is_named = hasattr(old.get(name), "_fields")
        setattr(owner, name, type(old[name])(*value) if is_named else value)


def pack(data: Any) -> Packed:
    parts = [np.empty(0)]

    def tree(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic | complex):
            array = np.asarray(value)
            flat = array.astype(complex if array.dtype.kind == "c" else float).ravel()
            parts.append(flat.view(float))
            return {"array": [array.dtype.name, *array.shape]}
        if isinstance(value, dict):
            return {"dict": [[tree(key), tree(x)] for key, x in value.items()]}
        for name, kind in _CONTAINERS.items():
            if isinstance(value, kind):
                return {name: [tree(x) for x in value]}  # type: ignore[attr-defined]
        assert isinstance(value, _SCALARS), f"{type(value).__name__} is not plain data"
        return value

    return Packed(tree(data), np.concatenate(parts))


def unpack(packed: Packed) -> Any:
    rest = packed.numbers

    def value(tree: Any) -> Any:
        nonlocal rest
        if not isinstance(tree, dict):
            return tree
        ((name, items),) = tree.items()
        if name == "dict":
            return {value(key): value(x) for key, x in items}
        if name != "array":
            return _CONTAINERS[name](map(value, items))
        dtype, shape = np.dtype(items[0]), items[1:]
        if dtype.kind not in _KINDS:
            raise ValueError(f"{dtype} is not a type of number")
        size = math.prod(shape) * (1 + (dtype.kind == "c"))
        flat, rest = rest[:size].copy(), rest[size:]
        array = (flat.view(complex) if dtype.kind == "c" else flat).astype(dtype).reshape(shape)
        return array if shape else array[()]

    return value(packed.tree)
