"""Call a user's function of time on many times at once, safely."""

import inspect
import numbers
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

_CHUNK = 4096  # bounds the memory of a function that forms an outer product with its times
ROUNDING_CURE = "If it divides by a root that rounds to zero, add 1e-12 under the root."


class NotFinite(ValueError):
    """A function has no finite value at `time`."""

    time = 0.0


class UserFunction:
    """A callable `f(t)`, whose values are checked and whose errors carry its name."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.function, self.name = function, name
        self.vectorised = False
        # From the first time to the second, the value at the third stands in.
        self.gaps: list[tuple[float, float, float]] = []

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Complex values in the shape of `times`."""
        flat = times.ravel()
        values = self._at_once(flat) if self.vectorised else None
        if values is None:
            values = self._one_by_one(flat)
        return values.reshape(times.shape)

    def try_vectorised(self, times: np.ndarray, checks: int) -> np.ndarray | None:
        """The values, if the function takes an array and agrees with `checks` scalar calls."""
        values = self._at_once(times)
        if values is None or not values.any():  # agreement on zeros would show nothing
            return None
        size = np.abs(values)
        spread = np.linspace(0, len(times) - 1, checks).astype(int)
        checked = np.append(spread, [size.argmax(), np.abs(np.diff(values)).argmax() + 1])
        mismatch = np.abs(self._one_by_one(times[checked]) - values[checked]).max()
        self.vectorised = bool(mismatch <= 1e-11 * size.max())
        return values if self.vectorised else None

    def require_repeatable(self, times: np.ndarray) -> None:
        """Refuse a function that is random, or that remembers its calls."""
        first, second = self._one_by_one(times), self._one_by_one(times[::-1])[::-1]
        difference = np.abs(first - second)
        if difference.max() > 1e-11 * np.abs(first).max():
            raise ValueError(
                f"{self.name} gave two different values at t={times[difference.argmax()]:.6g}. "
                "It must depend on t alone: draw any random numbers outside it."
            )

    def _at_once(self, times: np.ndarray) -> np.ndarray | None:
        """Values from calls with arrays, or None to leave verdict and message to scalar calls."""
        values = np.empty(len(times), complex)
        for first in range(0, len(times), _CHUNK):
            chunk = self._outside_gaps(times[first : first + _CHUNK])
            try:
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    result = np.asarray(self.function(chunk))
            except Exception:
                return None
            # Not integers: np.vectorize casts all values to the type of the first, often a 0.
            if result.shape != chunk.shape or result.dtype.kind not in "bfc":
                return None
            values[first : first + _CHUNK] = result
        return values if np.isfinite(values).all() else None

    def _one_by_one(self, times: np.ndarray) -> np.ndarray:
        results: list[Any] = []
        function = self.function
        with np.errstate(all="ignore"):
            for t in self._outside_gaps(times).tolist():
                try:
                    results.append(function(t))
                except Exception as error:
                    raise self._failure(t, error) from error
        plain = {float, complex, int, np.float64, np.complex128}
        if not plain.issuperset(map(type, results)):
            results = [self._number(*pair) for pair in zip(times, results, strict=True)]
        values = np.array(results, dtype=complex)
        if not np.isfinite(values).all():
            bad = np.argmin(np.isfinite(values))
            raise self._not_finite(times[bad], f"must be finite, but is {results[bad]}")
        return values

    def _outside_gaps(self, times: np.ndarray) -> np.ndarray:
        times = times.copy()  # a function may also change it in place
        for low, high, stand_in in self.gaps:
            times[(low <= times) & (times <= high)] = stand_in
        return times

    def _not_finite(self, t: float, fault: str) -> NotFinite:
        error = NotFinite(f"{self.name} {fault} at t={t:.6g}. {ROUNDING_CURE}")
        error.time = float(t)
        return error

    def _number(self, t: float, result: Any) -> Any:
        if isinstance(result, numbers.Number):
            return result
        if hasattr(result, "__array__"):
            array = np.asarray(result)
            if array.size == 1 and array.dtype.kind in "biufc":
                return array.item()
        raise TypeError(
            f"{self.name} must return one number, but returned {result!r:.80} at t={t:.6g}"
        )

    def _failure(self, t: float, error: Exception) -> Exception:
        try:
            inspect.signature(self.function).bind(t)
        except TypeError:
            return TypeError(
                f"{self.name} must be callable as f(t), with the time alone ({error}). "
                "Wrap a function f(t, args) as `lambda t: f(t, args)`."
            )
        except ValueError:  # compiled functions may have no signature
            pass
        if isinstance(error, ZeroDivisionError):
            return self._not_finite(t, "raised ZeroDivisionError")
        kind = TypeError if isinstance(error, TypeError) else ValueError
        return kind(f"{self.name} raised {type(error).__name__} at t={t:.6g}: {error}")
