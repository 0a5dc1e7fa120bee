"""Subradiant starts of `Emitters`, against QuTiP's PIQS."""

import numpy as np
import pytest
import qutip
from lossy_atoms import RATES, local_liouvillian
from qutip import piqs

import nuhops_tn as nh

QUIET = {"seed": 1, "workers": 1, "progress": False}


def test_six_subradiant_atoms():
    atoms = nh.Emitters("atoms", 6, decay=0.5, dephasing=0.4)
    model, state = nh.Model(0 * atoms.z, c_ops=[atoms.minus]), {atoms: atoms.dicke(1, -1)}
    result = nh.solve(model, state, [0, 1], e_ops=[atoms.z], method=nh.HEOM(), tol=1e-5, **QUIET)
    assert abs(result.expect[0] - [-1, -1.8653]).max() < 1e-4


@pytest.mark.parametrize(
    ("n", "j", "m", "method"),
    [
        (2, 0, 0, None),
        (3, 0.5, 0.5, nh.HEOM()),
        (6, 1, -1, None),
        (4, 1, 1, nh.TDVP(fock_states=3)),
        (6, 0, 0, nh.HEOM(nh.TDVP())),
        (6, 3, -1, nh.HEOM()),
        (22, 10, 10, None),
    ],
)
def test_driven_atoms(n, j, m, method):
    atoms, times = nh.Emitters("atoms", n, **RATES), [0, 0.3, 0.6]
    model = nh.Model(atoms.x + 0.5 * atoms.z, c_ops=[atoms.minus / n**0.5])
    e_ops, state = [atoms.z, atoms.y, atoms.plus * atoms.minus / n], {atoms: atoms.dicke(j, m)}
    result = nh.solve(model, state, times, e_ops=e_ops, ntraj=40, method=method, **QUIET)
    x, y, z, minus = (piqs.jspin(n, a).to("csr") for a in "xyz-")
    generator = local_liouvillian(n, **RATES) + qutip.liouvillian(x + 0.5 * z, [minus / n**0.5])
    observed = [z, y, minus.dag() * minus / n]
    exact = qutip.mesolve(generator, piqs.dicke(n, j, m), times, e_ops=observed).expect
    for k, values in enumerate(exact):
        assert abs(result.expect[k][0] - values[0]) < 1e-9
        assert (abs(result.expect[k] - values) < 2e-3 * n + 4 * result.stderr[k]).all()


def test_refusals():
    atoms, spin = nh.Emitters("atoms", 6, decay=0.5), nh.Spin("spin", 3)
    for j, m, name in (4, 0, "j"), (1.5, 0.5, "j"), (-1, 0, "j"), (1, 2, "m"), (1, 0.5, "m"):
        with pytest.raises(ValueError, match=f"{name} must be one of"):
            atoms.dicke(j, m)
    with pytest.raises(ValueError, match=r"nh\.Spin\('atoms', 1\)"):
        nh.Emitters("atoms", 6).dicke(1, 0)
    with pytest.raises(ValueError, match="no vector"):
        atoms.dicke(1, 0) + atoms.up
    with pytest.raises(ValueError, match="non-zero rate"):
        nh.trajectory(nh.Model(spin.z), {spin: atoms.dicke(1, 0)}, [0, 1], e_ops=[])
    with pytest.raises(ValueError, match="Semiclassical"):
        state = {atoms: atoms.dicke(2, 2)}
        nh.solve(nh.Model(atoms.z), state, [0, 1], e_ops=[], method=nh.Semiclassical())
    assert np.array_equal(atoms.dicke(3, 1), atoms.level(1))


def test_a_dicke_state_of_a_clump_of_another_size_is_refused():
    few, many = nh.Emitters("few", 3, decay=1), nh.Emitters("many", 5, decay=1)
    with pytest.raises(ValueError, match="another clump"):
        nh.trajectory(nh.Model(few.z), {few: many.dicke(0.5, 0.5)}, [0, 1])
