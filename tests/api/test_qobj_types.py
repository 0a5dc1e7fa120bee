"""A `Qobj` is taken only for what its type and dims say that it is."""

import numpy as np
import pytest
import qutip

import nuhops_tn as nh

four, six, b = nh.Site("four", 4), nh.Site("six", 6), nh.Boson("b")
r, s = nh.Spin("r"), nh.Spin("s")
SUPER, VECTORISED = qutip.spre(qutip.sigmax()), qutip.operator_to_vector(qutip.fock_dm(2))


def start(state, *sites):
    return nh.plan(nh.Model(s.z, order=sites), state, [0, 1])


ENTRANCES = {
    "op": four.op,
    "a boson's op": b.op,
    "operator": lambda x: nh.operator(x, [r, s]),
    "state": lambda x: start(x, r, s),
    "a site's state": lambda x: start({four: x, s: s.up}, four, s),
    "holstein": lambda x: nh.models.holstein(x, bath=lambda L: nh.Bath(L, [1], [1])),
    "G": lambda x: nh.Bath(s.z, x, [1, 2, 3, 4]),
}


@pytest.mark.parametrize("enter", ENTRANCES.values(), ids=ENTRANCES)
@pytest.mark.parametrize("value", [SUPER, VECTORISED, VECTORISED.dag()], ids=lambda x: x.type)
def test_liouville_space_is_refused(enter, value):
    with pytest.raises(TypeError, match=f"type '{value.type}'"):
        enter(value)


def test_rows_and_columns_must_be_of_one_space():
    swap = qutip.Qobj(np.eye(6), dims=[[2, 3], [3, 2]])
    for enter in six.op, lambda x: start({six: x, s: s.up}, six, s):
        with pytest.raises(ValueError, match="maps one space to another"):
            enter(swap)


@pytest.mark.parametrize(
    "enter",
    [
        lambda: b.op(qutip.destroy(5) & qutip.qeye(2)),
        lambda: nh.operator(qutip.qeye([2, 3, 3]), [s, b]),
        lambda: nh.operator(qutip.qeye([3, 2, 2]), [s, six]),
        lambda: start({b: qutip.basis([5, 2]), s: s.up}, b, s),
        lambda: start(qutip.basis([3, 2, 2]), s, six),
    ],
)
def test_dims_must_fit_the_sites(enter):
    with pytest.raises(ValueError, match="does not fit the sites"):
        enter()


@pytest.mark.parametrize("dims", [[12], [2, 6], [2, 2, 3], [2, 3, 2], [2, 1, 6]])
def test_a_site_may_join_or_share_factors(dims):
    matrix = np.arange(144.0).reshape(12, 12)
    A = nh.operator(qutip.Qobj(matrix, dims=[dims, dims]), [s, six])
    assert np.allclose(nh.to_mpo(A, [s, six]).to_dense(), matrix)
