"""Refusing what cannot fit in memory, before it is allocated."""

import os

from nuhops_tn.support.errors import Breakdown


def installed_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 2.0**34


def require_memory(numbers: float, what: str, cure: str) -> None:
    """Refuse before allocating that many complex numbers, if they cannot fit."""
    if 16 * numbers > 0.7 * installed_memory():
        raise Breakdown(
            f"{what} would need {16e-9 * numbers:.3g} GB, and this machine has "
            f"{1e-9 * installed_memory():.3g} GB; {cure}"
        )
