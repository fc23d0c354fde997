import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tdgasci.units import UNITS, parse_quantity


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
        ("3.50944553×10¹⁶ W/cm²", "intensity", 1),
        ("10¹⁶ W/cm²", "intensity", 1 / 3.50944553),
        ("0.5π", "angle", np.pi / 2),
        ("90°", "angle", np.pi / 2),
        ("2 a.u.", "time", 2),
    ],
)
def test_quantities(text, kind, value):
    assert parse_quantity(text, kind, unit_required=True) == pytest.approx(value, rel=1e-7)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(sorted(UNITS.keys() - {"wall time"})))
def test_atomic_units_survive_being_written_and_read(value, kind):
    assert parse_quantity(f"{value!r} au", kind, unit_required=True) == value


@pytest.mark.parametrize("text", ["800", 800, "1,5 nm", "800 eV", "nan nm", "1e999 nm", "1² nm", "nm", "", True])
def test_doubtful_quantities_are_refused(text):
    with pytest.raises(ValueError, match="unit"):
        parse_quantity(text, "length", unit_required=True)


SPELLINGS = {"W/cm2": 1, "W/cm²": 1, "W cm^-2": 1, "W·cm⁻²": 1, "W / cm^2": 1, "TW/cm2": 1e12, "W m-2": 1e-4}


@given(
    st.integers(1, 9999),
    st.integers(-20, 20),
    st.sampled_from(["{}e{}", "{}.0E{:+03d}", "{}x10^{}", "{} × 10^{}", "+{}.e{}"]),
    st.sampled_from(["", " ", "\u00a0", "  "]),
    st.sampled_from(sorted(SPELLINGS)),
)
def test_every_spelling_of_a_quantity_gives_its_value(digits, exponent, form, gap, unit):
    value = parse_quantity(form.format(digits, exponent) + gap + unit, "intensity", unit_required=True)
    assert value == pytest.approx(digits * 10.0**exponent * SPELLINGS[unit] / 3.50944553e16, rel=1e-12, abs=0)


@given(st.text("0123456789.,e+-^×²⁻ nmu", max_size=12) | st.text(max_size=8))
def test_any_text_is_a_finite_quantity_or_is_refused_with_a_remedy(text):
    try:
        assert np.isfinite(parse_quantity(text, "length", unit_required=False))
    except ValueError as error:
        assert "unit" in str(error)
