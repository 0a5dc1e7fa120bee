"""A model: a Hamiltonian, baths and Markovian channels."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from nuhops_tn.algebra.asymmetry import asymmetric_part
from nuhops_tn.algebra.operators import Drive, Operator, as_operator, largest_coefficient
from nuhops_tn.algebra.sites import Space, lossy, system_sites
from nuhops_tn.baths.baths import Bath, as_given
from nuhops_tn.baths.correlated.bath import CorrelatedBath
from nuhops_tn.support.errors import warn
from nuhops_tn.system.ordering import order_sites
from nuhops_tn.system.states import Mixture, initial_state, names_its_sites

MOST_EXPONENTIALS = 50_000


class Model:
    """An open system: the Hamiltonian `H`, coupled to `baths`, with Lindblad operators `c_ops`.

    Each C in `c_ops` adds C ρ C† − {C†C, ρ}/2, as in QuTiP. `order` lists the system's sites
    along the MPS, idle ones included; by default they are ordered to follow the couplings.
    `.sites` gives the order in use. `.baths` holds the parts of a correlated bath in its place.
    """

    def __init__(
        self,
        H: Operator,
        baths: Iterable[Bath] = (),
        *,
        c_ops: Iterable[Operator] = (),
        order: Sequence[Space] | None = None,
    ) -> None:
        self.H = as_operator(H, "H")
        self.baths: tuple[Bath, ...] = tuple(
            part
            for bath in _listed(baths, Bath, "baths")
            for part in (bath.parts if isinstance(bath, CorrelatedBath) else [bath])
        )
        for bath in self.baths:
            if not isinstance(bath, Bath):
                raise TypeError(
                    f"baths must hold Bath or Cavity objects, got {type(bath).__name__}; "
                    "Lindblad operators go in c_ops"
                )
        if len(set(self.baths)) < len(self.baths):
            raise ValueError("baths lists one bath twice; make a second one if you mean two")
        for whole in {bath.whole for bath in self.baths} - {None}:
            if not whole.is_among(self.baths):
                raise ValueError(f"baths holds only some parts of {whole!r}; list that bath itself")
        if (count := sum(len(bath.G) for bath in self.baths)) > MOST_EXPONENTIALS:
            raise ValueError(
                f"baths hold {count} exponentials and cavities in all, and the limit is "
                f"{MOST_EXPONENTIALS}; replace those that share an L by one "
                "Bath.from_spectral_density, or fit at a looser tol"
            )
        self.c_ops = tuple(
            as_operator(C, f"c_ops[{i}]") for i, C in enumerate(_listed(c_ops, Operator, "c_ops"))
        )
        self.sites = self._ordered_sites(order)
        # Whether the order is the user's own, or the one in which the sites were made.
        made = tuple(sorted(self.sites, key=lambda site: site.rank[1]))
        self._has_expected_order = order is not None or self.sites == made
        if not any(product.drives for product in self.H.terms):
            require_hermitian(self.H)

    @property
    def operators(self) -> dict[str, Operator]:
        """Every operator of the model, by the name of its argument."""
        return {
            "H": self.H,
            **{f"baths[{i}].L": bath.L for i, bath in enumerate(self.baths)},
            **{f"c_ops[{i}]": C for i, C in enumerate(self.c_ops)},
        }

    def _ordered_sites(self, order: Sequence[Space] | None) -> tuple[Space, ...]:
        used: dict[Space, None] = {}
        for name, operator in self.operators.items():
            used.update(dict.fromkeys(operator.sites))
            if any(site.field_of for site in operator.sites):
                raise ValueError(
                    f"{name} holds a cavity's a, which is for observables only. A Cavity's omega, "
                    "g and L already say how it couples; for any other term, use a Boson"
                )
        sites = tuple(used) if order is None else system_sites(order, "order")
        if missing := used.keys() - set(sites):
            raise ValueError(f"order must list every site; add {sorted(s.name for s in missing)}")
        if not sites:
            raise ValueError("H, baths and c_ops act on no site; list idle sites in order")
        names: dict[str, Space] = {}
        for site in sites:
            if names.setdefault(site.name, site) is not site:
                raise ValueError(
                    f"two sites have the name {site.name!r}; rename one, or use the same object "
                    "throughout (rerunning a notebook cell makes a new one)"
                )
        return sites if order is not None else self._default_order(sites)

    def _default_order(self, sites: tuple[Space, ...]) -> tuple[Space, ...]:
        place = {site: i for i, site in enumerate(sites)}
        couplings = [
            (tuple(place[site] for site, _ in factors), abs(coefficient))
            for (_, factors), coefficient in self.H.terms.items()
            if len(factors) > 1 and coefficient
        ]
        rates = [(bath.L, abs(bath.G).sum() ** 0.5) for bath in self.baths]
        rates += [(C, largest_coefficient(C)) for C in self.c_ops]
        for operator, rate in rates:
            strength = rate * largest_coefficient(operator)
            if len(operator.sites) > 1 and strength:
                couplings.append((tuple(place[site] for site in operator.sites), strength))
        return tuple(sites[i] for i in order_sites([site.name for site in sites], couplings))

    def __repr__(self) -> str:
        def listing(items: Sequence[Any]) -> str:
            more = f", ... ({len(items)} in all)" if len(items) > 4 else ""
            return ", ".join(map(repr, items[:4])) + more or "none"

        return (
            f"Model\n  sites: {listing(self.sites)}\n  H:     {self.H!r}\n"
            f"  baths: {listing(as_given(self.baths))}\n  c_ops: {listing(self.c_ops)}"
        )


def initial_mixtures(model: Model, state: Any) -> list[Mixture]:
    """The user's `state`, with a warning if its sites may be meant in another order."""
    mixtures = initial_state(state, model.sites)
    if not (model._has_expected_order or names_its_sites(state, model.sites)):
        warn(
            f"state is read in the order of model.sites, {[site.name for site in model.sites]}, "
            "which is not the order in which they were made; give the Model the order you mean",
            UserWarning,
        )
    return mixtures


def is_closed(model: Model) -> bool:
    """Whether H alone moves the state, so that its phase has a meaning."""
    return not (model.baths or model.c_ops or lossy(model.sites))


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be an nh.Model(H, baths), got {type(model).__name__}")


def require_hermitian(
    H: Operator, drive_values: Callable[[Drive], np.ndarray] | None = None
) -> None:
    if not H.is_hermitian(drive_values):
        raise ValueError(
            f"H is not Hermitian: {asymmetric_part(H, drive_values)}. Correct that, or add the "
            "missing conjugate (term + term.dag()); describe losses by baths or c_ops"
        )


def _listed(items: Any, kind: Any, name: str) -> tuple[Any, ...]:
    if isinstance(items, kind):
        return (items,)
    try:
        return () if items is None else tuple(items)
    except TypeError:
        raise TypeError(f"{name} must be a list, got {type(items).__name__}") from None
