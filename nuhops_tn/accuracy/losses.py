"""The causes of lost accuracy, each in the words of its `AccuracyWarning`."""

from nuhops_tn.accuracy.budget import Budget

ROUNDING = (
    "ψ is so small a part of the hierarchy that rounding errors reach it; "
    'use shift="mean-field", or method=nh.Dense()'
)
NOT_GAUSSIAN = (
    "the state is too far from a Gaussian one for nh.Gaussian to meet tol; "
    "leave method out, or raise tol"
)
FAST_INTEGRAND = (
    "what a TimeAverage or Heat integrates oscillates too fast to be followed to tol, which adds "
    "to the standard error; average an operator without the fast phase, or over a shorter time"
)
NOT_A_DENSITY = (
    "the hierarchy's ρ differs from any density matrix by more than tol allows; lower tol, "
    "give target_error, or leave method out"
)


def of_instability(defect: float) -> str:
    return (
        f"the hierarchy is unstable: its ρ differs from any density matrix by {defect:.2g}. Lower "
        "tol and leave out any override, or leave method out, so that trajectories follow it"
    )


def of_degree(budget: Budget) -> str:
    return f"the state needs more than degree={budget.degree}; raise degree, or leave it out"


def of_step(budget: Budget) -> str:
    return f"dt={budget.dt:g} is too long for tol={budget.tol:g}; lower dt, or leave it out"


def of_fock_states(budget: Budget) -> str:
    cure = _cure(budget, "max_dim")
    return f"an oscillator needs more than {budget.fock_cap} Fock states; {cure}"


def of_levels(budget: Budget, site: str, cap: int) -> str:
    return f"site {site!r} needs more than {cap} levels; {_cure(budget, 'max_dim')}"


def of_cut_off(site: str) -> str:
    return f"site {site!r} has reached the last Fock state that nh.HEOM holds; leave method out"


def of_bonds(budget: Budget) -> str:
    return f"the state needs bonds above max_bond={budget.max_bond}; {_cure(budget, 'max_bond')}"


def _cure(budget: Budget, option: str) -> str:
    if budget.fock_states:
        return "raise fock_states, or leave it out so that dimensions adapt"
    if getattr(budget, option):
        return f"raise {option}, or leave it out"
    return f"set a larger {option} in the method, or check the model's parameters"
