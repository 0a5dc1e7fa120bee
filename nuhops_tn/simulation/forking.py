"""A trajectory that goes on in two ways under the same noise."""

from copy import copy, deepcopy

from nuhops_tn.simulation.simulation import Run


def forked(run: Run) -> Run:
    """An independent copy. Whatever is not known to be shared between trajectories is copied."""
    setup, problem = run.setup, run.setup.problem
    owners = [problem, problem.equation, problem.readout, problem.fluctuations]
    owners += setup.tables.values()
    shared = [
        setup,
        run.start,
        *setup.fastest_rates.values(),
        *owners,
        *(x for owner in owners for x in vars(owner).values()),
    ]
    shared += [x for x in vars(run.paths).values() if x is not run.paths.cells]
    shared += [x for listing in shared if isinstance(listing, list) for x in listing]
    memo = {id(x): x for x in shared}
    memo[id(run.paths)] = copy(run.paths)  # its noises hold no state
    return deepcopy(run, memo)
