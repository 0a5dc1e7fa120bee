"""What people see when they print a model's parts, and while they wait."""

import numba
import pytest

import nuhops_tn as nh
from nuhops_tn.ensemble.progress import Progress

spin, mode = nh.Spin("s"), nh.Boson("m")
drude = nh.densities.drude(reorganization=0.3, rate=1)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-spin.x - spin.z * mode.n + 0.5j * spin.plus - 1, "-s.x - m.n s.z + (0+0.5j) s.plus - 1"),
        (nh.Bath(spin.z, G=0.2, W=1 + 2j), "Bath(L=s.z, G=0.2, W=(1+2j))"),
        (nh.Bath(spin.z, G=[1, 2], W=[3, 4]), "Bath(L=s.z, 2 exponentials)"),
        (2 * drude, "2 * (drude(reorganization=0.3, rate=1))"),
    ],
)
def test_parts_print_as_they_were_written(value, text):
    assert repr(value) == text


def test_a_fitted_bath_shows_its_temperature_and_range():
    bath = nh.Bath.from_spectral_density(spin.z, drude, temperature=2, t_max=5, omega_max=2)
    assert "temperature=2, t_max=5, fit_error=" in repr(bath)


def test_the_bar_tells_once_of_our_own_compiling(capsys):
    def compile_in(module):
        def function():
            return 1

        function.__module__ = module
        numba.njit(function)()
        return capsys.readouterr().err

    bar = Progress(True, 0, 1)
    said = [compile_in(module) for module in (__name__, "nuhops_tn.units", "nuhops_tn.units")]
    bar.close()
    assert ["compiling" in text for text in said] == [False, True, False]
