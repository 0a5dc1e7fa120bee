"""Thermal states, as initial states."""

from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import thermal as tuned
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Space, require_fixed_j
from nuhops_tn.api.ground_state import constant_model, without_units
from nuhops_tn.ensemble.progress import compile_notice
from nuhops_tn.propagators.chain.cooling import cooled
from nuhops_tn.propagators.ground.fock_states import Survey, edge_levels
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import real_number
from nuhops_tn.support.interrupts import interruptible
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import Model
from nuhops_tn.system.purification import ThermalState


@interruptible
def thermal_state(
    H: Operator | Model,
    temperature: float,
    *,
    order: Sequence[Space] | None = None,
    tol: float = 1e-3,
) -> ThermalState:
    """The Gibbs state exp(−H/T) / Z, as an initial state for trajectories and for `HEOM`.

    Parameters
    ----------
    H
        A time-independent operator, or a `Model`, whose baths and `c_ops` are then left out.
    temperature
        T, in the units of H (k_B = 1).
    order
        The sites along the chain, by default those of the model or `Model(H).sites`. To start
        another model from this state, give `order=model.sites`.
    tol
        The error aimed at in the state of a few neighbouring sites. Steps, bond dimensions and the
        Fock states of bosons follow from it.

    Notes
    -----
    It is the state of the system alone. The baths still begin uncorrelated with it, each at its
    own temperature. A site on which H does not act is maximally mixed.

    Where distant couplings order a long chain, cooling amplifies errors. Such an H is cooled again
    at a looser tol, and an `AccuracyWarning` says if the two disagree. A phase that both runs lose
    altogether goes unnoticed, so check such a state by lowering `tol`.

    Each trajectory draws an independent ket from it, by its seed and index alone.
    """
    model = constant_model(H, order)
    temperature, tol = real_number(temperature, "temperature"), real_number(tol, "tol")
    if not 1e-6 <= tol <= 0.1:
        raise ValueError(f"tol must lie between 1e-06 and 0.1, got {tol:g}")
    require_fixed_j(model.sites, "thermal_state")
    scaled, unit = without_units(model.H)
    if temperature < tuned.COLDEST * unit:
        raise ValueError(
            f"temperature must be at least {tuned.COLDEST * unit:.3g} for this H, got "
            f"{temperature:g}; for zero, use nh.ground_state"
        )

    # For each boson, the numbers of Fock states that are still to be tried.
    fewest, reached = _fewest_fock_states(scaled, model.sites, temperature / unit, tol)
    untried = {
        site: [n for n in tuned.FOCK_STATES if n >= fewest.get(site, 0)]
        for site in model.sites
        if not site.dim
    }
    while all(untried.values()):
        dims = [site.dim or untried[site][0] for site in model.sites]
        with single_threaded(), compile_notice():
            tensors = cooled(scaled, model.sites, dims, temperature / unit, tol)
        state = ThermalState(model.H, temperature, tol, model.sites, tensors)
        full = _with_too_few_fock_states(state) if untried else []
        if not full:
            if max((left[0] for left in untried.values()), default=0) < reached:
                warn(
                    "the thermal state is only metastable: there are lower states in which the "
                    "bosons hold many more quanta; check that H is bounded below, or displace them",
                    AccuracyWarning,
                )
            return state
        for site in full:
            del untried[site][0]
    raise ValueError(
        f"{next(site for site in untried if not untried[site])!r} needs more than "
        f"{tuned.FOCK_STATES[-1]} Fock states; lower the temperature, and check that its energy "
        "in H rises with its quanta"
    )


def _with_too_few_fock_states(state: ThermalState) -> list[Space]:
    full = []
    for site, rho in zip(state.sites, state.site_states(), strict=True):
        if not site.dim:
            at_edge = rho.diagonal()[edge_levels(state.H, site, len(rho), state.tol)].real.sum()
            if len(rho) * at_edge > tuned.FOCK_TAIL * state.tol:
                full.append(site)
    return full


def _fewest_fock_states(
    H: Operator, sites: Sequence[Space], temperature: float, tol: float
) -> tuple[dict[Space, int], int]:
    """For each boson, those that hold all of its wells that are filled; and `Survey.reached`."""
    active = [site for site in sites if site in H.sites]
    bosons = [i for i, site in enumerate(active) if not site.dim]
    if not bosons:
        return {}, 0
    fewest = {}
    with single_threaded():
        survey = Survey(H, active, bosons)
        for i in bosons:
            populations = survey.warm_populations(i, temperature)
            counts = np.arange(1, len(populations) + 1)
            filled = counts[counts * populations > tuned.FOCK_TAIL * tol]
            fewest[active[i]] = filled.max(initial=survey.fewest)
    return fewest, survey.reached
