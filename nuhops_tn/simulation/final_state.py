"""The end of one trajectory, as quimb objects."""

from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from nuhops_tn.algebra.sites import require_fixed_j
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.oscillators import Oscillator
from nuhops_tn.observables.laboratory import removed_energies, view, with_phases
from nuhops_tn.propagators.chain.mpo import ChainOperator
from nuhops_tn.propagators.chain.network import right_canonical
from nuhops_tn.propagators.chain.state import chain_tags
from nuhops_tn.propagators.quimb_io import as_mpo, as_mps
from nuhops_tn.simulation.simulation import Run, Simulation
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import is_closed
from nuhops_tn.system.states import disorder_tags, stage_tag


class Hierarchy(NamedTuple):
    """The whole hierarchy at one time, with dΦ/dt = generator Φ up to a multiple of Φ.

    `sites` names each site of the chain: a system site, or (bath, exponential) for an oscillator.
    `levels` lists the levels that each keeps. A large spin's are those of its own frame.
    """

    state: Any  # a quimb MatrixProductState
    generator: Any  # a quimb MatrixProductOperator
    sites: list[Any]
    levels: list[np.ndarray]


class Ending:
    """Makes a trajectory's last states on demand."""

    def __init__(self, simulation: Simulation, run: Run, seed: int, index: int) -> None:
        self._simulation, self._run, self._member = simulation, run, (seed, index)

    def __reduce__(self) -> tuple[Any, ...]:
        """The request may hold lambdas, which must not keep a trajectory from being pickled."""
        return _unpickled, (cloudpickle.dumps((self._simulation, self._run, *self._member)),)

    def system_state(self) -> Any:
        request = self._simulation.plan.request
        history = [stage_tag(request.stage + 1), *disorder_tags(request.disorder_streams)]
        return system_state(self._with_states(is_closed(request.model)), history)

    def hierarchy(self) -> Hierarchy:
        run = self._with_states(with_phase=False)
        return hierarchy(
            run, run.setup.tables_of(run.method).problem.equation, self._simulation.times[-1]
        )

    def _with_states(self, with_phase: bool) -> Run:
        """If the run has none, or has dropped the phase, another follows the same noise."""
        plan = self._simulation.plan
        require_fixed_j(plan.request.model.sites, "a trajectory's final state")
        lacks_phase = with_phase and not self._run.setup.problem.equation.keeps_phase
        if (repeat := plan.for_final_state(self._run.attempt, lacks_phase)) is None:
            return self._run
        other, attempt = repeat
        if other.unravelling is not plan.unravelling:
            warn(
                "this trajectory is entangled with its cavity, so the final state comes from "
                "another of the same ensemble; name method=nh.Dense() to get both from one",
                UserWarning,
            )
        simulation = Simulation(other)
        with single_threaded():
            record, self._run = simulation.follow(*self._member, attempt=attempt)
        self._simulation = simulation
        for cause in record.losses:
            warn(f"the final state lost accuracy: {cause}", AccuracyWarning)
        return self._run


def _unpickled(data: bytes) -> Ending:
    return Ending(*cloudpickle.loads(data))


def system_state(run: Run, tags: list[str]) -> Any:
    """ψ, normalised, in the laboratory's basis. A boson has its kept Fock states."""
    equation = run.setup.problem.equation
    mps = view(run.propagator, equation).as_mps(equation.sites)
    for tag in tags:
        mps[0].add_tag(tag)
    return mps


def hierarchy(run: Run, equation: Equation, time: float) -> Hierarchy:
    """`equation` is in the form that the propagator solved."""
    t = run.propagator.t
    state = with_phases(run.propagator.hierarchy(), equation.spaces, equation, t)
    generator = ChainOperator(equation.generator, equation.spaces, equation)
    arrays = generator.arrays(run.variables_at(time), state.levels)
    for array, space, levels in zip(arrays, equation.spaces, state.levels, strict=True):
        energies = removed_energies(equation, space, levels)
        array *= np.exp(-1j * t * (energies[:, None] - energies))
        array[0, -1] -= 1j * np.diag(energies)
    mps = as_mps(right_canonical(state.tensors))
    for i, tag in enumerate(chain_tags(equation)):
        mps[i].add_tag(tag)
    return Hierarchy(
        mps,
        as_mpo(arrays),
        [(s.bath, s.exponential) if isinstance(s, Oscillator) else s for s in equation.spaces],
        list(state.levels),
    )
