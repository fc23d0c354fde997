import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_simpson

from tdgasci.pulses import make_pulses
from tdgasci.units import UNITS, parse_quantity

pulse = st.tuples(st.floats(0.01, 1), st.floats(0.3, 1), st.floats(0.3, 6), st.floats(-40, 40), st.floats(-4, 4))


@given(st.lists(pulse, min_size=1, max_size=3))
def test_the_field_is_minus_the_derivative_of_the_stated_vector_potential(specifications):
    pulses = make_pulses(specifications)
    time = np.linspace(0, pulses.edges[-1], 40_001)
    origin = min(delay - np.pi * cycles / omega for _, omega, cycles, delay, _ in specifications)
    potential = np.zeros_like(time)
    for amplitude, omega, cycles, delay, cep in specifications:
        s, duration = time + origin - delay, 2 * np.pi * cycles / omega
        potential -= (
            amplitude / omega * np.cos(np.pi * s / duration) ** 2 * np.sin(omega * s + cep) * (abs(s) < duration / 2)
        )
    field = pulses.field(time)
    assert pulses.edges[0] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(-cumulative_simpson(field, x=time, initial=0), potential, atol=1e-4)
    assert np.abs(field).max() <= pulses.field_bound * (1 + 1e-12)


@pytest.mark.parametrize(
    ("text", "kind", "value"),  # CODATA, to the digits shown.
    [
        ("27.211386 eV", "energy", 1),
        ("0.052917721 nm", "length", 1),
        ("0.15µm", "length", 2834.58918),
        ("24.188843 as", "time", 1),
        ("-1 fs", "time", -41.341373),
        ("5.1422068e11 V/m", "field", 1),
        ("3.50944553e16 W/cm²", "intensity", 1),
        ("3.50944553e16 W cm^-2", "intensity", 1),
        ("35094.4553 TW/cm2", "intensity", 1),
        ("90°", "angle", np.pi / 2),
        ("2 a.u.", "time", 2),
    ],
)
def test_quantities(text, kind, value):
    assert parse_quantity(text, kind, unit_required=True) == pytest.approx(value, rel=1e-7)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(sorted(UNITS)))
def test_atomic_units_survive_being_written_and_read(value, kind):
    assert parse_quantity(f"{value!r} au", kind, unit_required=True) == value


@pytest.mark.parametrize("text", ["800", 800, "1,5 nm", "800 eV", "nan nm", "1e999 nm", "nm", "", True])
def test_doubtful_quantities_are_refused(text):
    with pytest.raises(ValueError, match="unit"):
        parse_quantity(text, "length", unit_required=True)
