"""Named arrays and attributes in a netCDF-4 file that is whole, or is refused.

The file is built in memory, and read through a Python stream. HDF5 then never holds a lock on it,
and never meets a full disk, from which it does not recover.
"""

import hashlib
import io
import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nuhops_tn.results.storage.dataset import Variable
from nuhops_tn.support.memory import TooLarge, require_memory

FORMAT = "nuhops_tn"
FORMAT_VERSION = 3  # the newest; a file has the oldest that can hold it
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_COPIES = 2  # of the arrays, until they are a result
_CHECKED_ATTRIBUTES = ("package_version", "settings", "losses", "contents", "arrays")


def as_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a file's path, as a str or pathlib.Path, not {path!r}")
    # Through any link, so that replacing the file keeps the link.
    return Path(os.path.realpath(os.path.expanduser(path)))


def _checksum(attrs: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in _CHECKED_ATTRIBUTES:
        digest.update(attrs[name].encode())
    for name in attrs["arrays"].split():
        digest.update(np.asarray(arrays[name], "<f8").tobytes())
    return digest.hexdigest()


def _real_valued(variable: Variable) -> Variable:
    """netCDF has no complex numbers: they get a last axis of (real, imaginary)."""
    dims, data, attrs = variable
    if np.iscomplexobj(data):
        dims, data = (*dims, "complex"), np.stack([data.real, data.imag], axis=-1)
    return Variable(dims, np.asarray(data, float), attrs)


def write(path: Path, attrs: Mapping[str, Any], variables: Mapping[str, Variable]) -> None:
    """A variable named "group/name" goes into that group."""
    import h5netcdf

    variables = {name: _real_valued(variable) for name, variable in variables.items()}
    attrs = {"format": FORMAT, **attrs}
    attrs["arrays"] = " ".join(variables)
    attrs["checksum"] = _checksum(attrs, {name: v.data for name, v in variables.items()})
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        # Text of fixed length: HDF5 can loop for ever on a damaged string of variable length.
        file.attrs.update({k: np.bytes_(v) if isinstance(v, str) else v for k, v in attrs.items()})
        for full_name, (dims, data, own_attrs) in variables.items():
            folder, _, name = full_name.rpartition("/")
            if folder and folder not in file.groups:
                file.create_group(folder)
            group = file.groups[folder] if folder else file
            for dim, size in zip(dims, data.shape, strict=True):
                if dim not in group.dimensions:
                    group.dimensions[dim] = size
            stored = group.create_variable(name, dims, float, data=data if data.size else None)
            stored.attrs.update(own_attrs)
    _replace(path, image.getbuffer())


def _replace(path: Path, content: memoryview) -> None:
    """At every moment `path` holds the whole old file or the whole new one."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.draft")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def remove_drafts(path: Path) -> None:
    """Delete what writers of `path` left behind when they were killed."""
    prefix = f".{path.name}."
    with suppress(OSError):
        for draft in path.parent.glob(".*.????????.draft"):
            if draft.name[: -len("12345678.draft")] == prefix:
                draft.unlink()


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The attributes and the (real) arrays, or a ValueError that says what is wrong."""
    import h5py

    foreign = ValueError(f"{path} is not a result saved by nuhops_tn")
    with open(path, "rb") as stream:
        if stream.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
            raise foreign
        try:
            with h5py.File(stream, "r") as file:
                if ours := np.array_equal(_scalar(file.attrs.get("format")), FORMAT):
                    attrs = {name: _scalar(value) for name, value in file.attrs.items()}
                newer = ours and attrs["format_version"] > FORMAT_VERSION
                if ours and not newer:
                    stored = {name: file[name] for name in attrs["arrays"].split()}
                    size = sum(array.nbytes for array in stored.values()) / 16
                    require_memory(_COPIES * size, f"loading {path}", "open it with xarray")
                    arrays = {name: array[...] for name, array in stored.items()}
                    if _checksum(attrs, arrays) != attrs["checksum"]:
                        raise ValueError("its checksum does not match")
        except (MemoryError, TooLarge):
            raise
        except Exception as error:  # HDF5 reports damage by many types of error
            raise ValueError(f"{path} is damaged or was edited: {error}") from error
    if not ours:
        raise foreign
    if newer:
        needed = str(attrs.get("package_version")).split(", ")[-1]
        raise ValueError(
            f"{path} has the newer format version {attrs['format_version']}, and this nuhops_tn "
            f"reads up to {FORMAT_VERSION}: upgrade to {needed} or later"
        )
    return attrs, arrays


def _scalar(value: Any) -> Any:
    """Undo the ways in which netCDF tools store one number or one string."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
