"""The end of one trajectory, as quimb objects."""

from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.equation.flow import fill_variables
from nuhops_tn.equation.oscillators import Oscillator
from nuhops_tn.propagators.chain.mpo import ChainOperator
from nuhops_tn.propagators.quimb_io import as_mpo, as_mps
from nuhops_tn.simulation.reduced_states import in_laboratory
from nuhops_tn.simulation.simulation import Run


class Hierarchy(NamedTuple):
    """The whole hierarchy at one time, with dΦ/dt = generator Φ up to a multiple of Φ.

    `sites` names each site of the chain: a system site, or (bath, exponential) for an oscillator.
    `levels` lists the levels that each keeps. A large spin's are those of its own frame.
    """

    state: Any  # a quimb MatrixProductState
    generator: Any  # a quimb MatrixProductOperator
    sites: list[Any]
    levels: list[np.ndarray]


def system_state(run: Run) -> Any:
    """ψ, normalised, in the laboratory's basis. A boson has its kept Fock states."""
    equation, state = run.setup.problem.equation, run.propagator.physical()
    rotations = equation.rotations(run.propagator.classical)
    tensors = []
    for site, levels, tensor in zip(
        equation.sites, state.levels, state.right_canonical(), strict=True
    ):
        dim = site.dim or levels[-1] + 1
        moved = in_laboratory(tensor.swapaxes(0, 1), levels, site, rotations.get(site), dim)
        tensors.append(moved.swapaxes(0, 1))
    return as_mps(tensors, equation.sites)


def hierarchy(run: Run, time: float) -> Hierarchy:
    equation, state = run.setup.problem.equation, run.propagator.hierarchy()
    generator = ChainOperator(equation.generator, equation.spaces, equation)
    return Hierarchy(
        as_mps(state.right_canonical()),
        as_mpo(generator.arrays(variables_at(run, time), state.levels)),
        [(s.bath, s.exponential) if isinstance(s, Oscillator) else s for s in equation.spaces],
        list(state.levels),
    )


def variables_at(run: Run, time: float) -> np.ndarray:
    """The equation's variables at the propagator's present `time`, with point values of noise."""
    problem = run.setup.problem
    equation, v = problem.equation, problem.equation.new_variables()
    equation.signal_view(v)[:] = run.paths.all_signals(time)
    equation.feedback_view(v)[:] = run.propagator.means(problem.feedback)
    fill_variables(equation.flow, run.propagator.classical, 0.0, v)
    return v
