"""The tuned factors of the hierarchy of density operators. The benchmark `heom` measures them."""

# A fitted bath is fitted again to this times tol, unless its own tol is looser.
FIT_SHARE = 1.0
# A site with at most so many elements of ρ keeps them all, which spares the reviews.
WHOLE_ELEMENTS = 64
# A boson's matrices cover this many Fock states, or this many times those of its start. Only the
# elements in use are stored, so a generous margin costs little.
FEWEST_FOCK_STATES, FOCK_MARGIN = 128, 2
# The elements of ρ times the likely tiers, above which a chain beats one vector.
MOST_DENSE_ELEMENTS = 3e5
