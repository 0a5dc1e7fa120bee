"""Pickling a simulation for workers."""

import io
import sys
import sysconfig
import threading
from types import FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

# Workers import these, wherever they are installed.
_LIBRARIES = {__name__.partition(".")[0], "__main__", "numba", "numpy", "quimb", "qutip", "scipy"}
_registry_lock = threading.Lock()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # cloudpickle fails on compiled class methods, which QuTiP's array coefficients hold.
        of_class = isinstance(value, MethodType) and isinstance(value.__self__, type)
        if of_class and not isinstance(value.__func__, FunctionType):
            return getattr, (value.__self__, value.__name__)
        return super().reducer_override(value)


def _dumps(value: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


def _users_modules() -> list[ModuleType]:
    standard = sysconfig.get_path("stdlib")
    registered = cloudpickle.list_registry_pickle_by_value()
    return [
        module
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType
        and isinstance(file := vars(module).get("__file__"), str)
        and file.endswith(".py")
        and not (file.startswith(standard) or "site-packages" in file or "dist-packages" in file)
        and name.partition(".")[0] not in _LIBRARIES
        and name == module.__name__
        and name not in registered
    ]


def pickled(simulation: Any) -> bytes:
    """The simulation, with the code of the user's own modules and the globals that it reads.

    A worker that imported such a module itself would silently miss `pulses.WIDTH = 2`, or an edit
    since it was imported, and on another machine might not find it at all.
    """
    with _registry_lock:
        modules = _users_modules()
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return _dumps(simulation)
        except Exception:  # something in such a module cannot be pickled: workers must import it
            pass
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            return _dumps(simulation)
        except Exception as error:
            raise TypeError(
                f"the model cannot be sent to workers ({error}). Keep open files, locks and the "
                "like out of its functions, or pass workers=1"
            ) from error
