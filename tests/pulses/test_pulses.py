"""Fields against the formulas that the manual states."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.fields import build_laser
from tdgasci.pulse_files.reader import read_field_table

ENVELOPES = {  # Of x = |s| / duration, with ramps of a fifth of the duration.
    "sin2": lambda x: np.cos(np.pi * x) ** 2,
    "cos4": lambda x: np.cos(np.pi * x) ** 4,
    "gaussian": lambda x: (2 ** (-2 * (6 * x) ** 2) - 2**-18) / (1 - 2**-18),
    "trapezoid": lambda x: np.minimum((0.5 - x) / 0.2, 1),
    "flat-top": lambda x: np.sin(np.pi / 2 * np.minimum((0.5 - x) / 0.2, 1)) ** 2,
}
specification = st.fixed_dictionaries(
    {
        "envelope": st.sampled_from(sorted(ENVELOPES)),
        "field": st.floats(0.01, 1),
        "photon_energy": st.floats(0.3, 1),
        "foot_to_foot": st.floats(3, 90),
        "delay": st.floats(-40, 40),
        "cep": st.floats(-4, 4),
        "chirp": st.floats(-0.005, 0.005),
        "ellipticity": st.floats(-1, 1),
        "polarization": st.sampled_from(["xy", "zx", "zy"]),
    }
)


def laser(*pulses):
    return build_laser(read_config({"pulse": list(pulses)}))[1]


def facts(*pulses):
    return tdgasci.check({"system": {"atom": "H"}, "pulse": list(pulses)})


def as_table(p):
    ramp = {"ramp": f"{p['foot_to_foot'] / 5} au"} if p["envelope"] in ("trapezoid", "flat-top") else {}
    return {k: f"{v} au" if isinstance(v, float) and k != "ellipticity" else v for k, v in p.items()} | ramp


@given(st.lists(specification, min_size=1, max_size=3))
def test_the_field_integrates_to_the_stated_vector_potential(pulses):
    total = laser(*map(as_table, pulses))
    time = np.linspace(0, total.duration, 1001)
    origin = min(p["delay"] - p["foot_to_foot"] / 2 for p in pulses)
    potential = np.zeros((len(time), 3))
    for p in pulses:
        s = time + origin - p["delay"]
        x, epsilon = np.abs(s) / p["foot_to_foot"], p["ellipticity"]
        size = p["field"] / p["photon_energy"] * ENVELOPES[p["envelope"]](x) * (x < 0.5) / np.hypot(1, epsilon)
        theta = p["photon_energy"] * s + p["chirp"] * s**2 / 2 + p["cep"]
        potential[:, "xyz".index(p["polarization"][0])] -= size * np.sin(theta)
        potential[:, "xyz".index(p["polarization"][1])] += size * epsilon * np.cos(theta)
    np.testing.assert_allclose(total.potential(time), potential, rtol=0, atol=1e-9)
    assert (np.abs(total.field(time)) <= 1.05 * total.bound("length") + 1e-12).all()


@pytest.mark.parametrize("envelope", ENVELOPES)
@pytest.mark.parametrize("ramp", [{}, {"ramp_cycles": 3}])
def test_the_fwhm_is_that_of_the_intensity(envelope, ramp):
    pulse = {"photon_energy": "1 au", "field": "1 au", "fwhm": "200 au", "envelope": envelope}
    pulse |= ramp if envelope in ("trapezoid", "flat-top") else {}
    circular = laser(pulse | {"polarization": "xy", "ellipticity": 1})
    time = np.linspace(0, circular.duration, 100_001)
    assert np.ptp(time[np.sum(circular.potential(time) ** 2, axis=1) > 0.25]) == pytest.approx(200, abs=0.03)
    (row,) = facts(pulse)["pulses"]
    assert (row["fwhm"], row["duration"]) == pytest.approx((200, circular.duration))


def test_the_facts_of_a_standard_pulse():
    (row,) = facts({"wavelength": "800 nm", "intensity": "1e14 W/cm2", "cycles": 3})["pulses"]
    assert row["ponderomotive_energy"] * 27.2114 == pytest.approx(9.337 * 0.8**2, rel=1e-3)  # The textbook rule.
    assert row["quiver_radius"] == pytest.approx(16.46, abs=0.01)


CARRIER = {"photon_energy": "0.5 au", "field": "0.1 au", "cycles": 8}


def test_a_function_a_csv_table_and_an_hdf5_table_give_the_pulse_they_were_made_from(tmp_path):
    original = laser(CARRIER)
    time = np.linspace(0, original.duration, 2001)
    field = original.field(time)
    np.savetxt(tmp_path / "e.csv", np.column_stack([time * 0.024188843265864, field[:, 2]]), delimiter=",")
    with h5py.File(tmp_path / "e.h5", "w") as file:
        file.create_dataset("time", data=time).attrs["units"] = "hbar/hartree"
        file.create_dataset("field", data=field).attrs["units"] = "au"
    for pulse in (
        {"file": tmp_path / "e.csv", "time_unit": "fs", "field_unit": "au"},
        {"file": tmp_path / "e.h5"},
        {"function": lambda s: original.field(s + time[-1] / 2)[2], "foot_to_foot": f"{time[-1]} au"},
    ):
        np.testing.assert_allclose(laser(pulse).field(time), field, rtol=0, atol=1e-8)
        report = facts(pulse)
        (row,), (expected,) = report["pulses"], facts(CARRIER)["pulses"]
        assert row == pytest.approx(expected, rel=0.05)
        assert not report["warnings"]


def test_a_function_with_a_jump_and_a_net_impulse():
    pulse = {"function": lambda s: 0.1 * (s > 1 / 3), "foot_to_foot": "10 au"}
    step = laser(pulse)
    np.testing.assert_allclose(step.corners, [0, 5 + 1 / 3, 10], atol=1e-10)
    assert step.potential(10)[2] == pytest.approx(-0.1 * (5 - 1 / 3))
    assert "A does not end at zero" in facts(pulse)["warnings"][0]


@pytest.mark.parametrize(
    "text",
    [
        "t,E\n0,0\n0.5,1.5e-1\n1,-2\n2,0\n",
        "800 nm pulse, shot 3\n\n# a comment\ntime (fs);field\n0;0\n0,5;0,15\n;\n1;-2\n2;0;\n",
        '"t","E"\r\n"0","0"\r\n"0,5","0,15"\r\n"1","-2"\r\n"2","0"\r\n',
        "0\t0\n0,5\t0,15\n1\t−2\n2\t0\n",
        "  0.0  0.0\n  5.0D-01  0.15 # peak\n  1  -2\n  2  0\n",
        "0, 0\n0.5, 0.15\n1, -2\n2, 0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "e.csv").write_bytes(text.encode(encoding))
    table = read_field_table(tmp_path / "e.csv", "fs" if "(fs)" in text else "au", "au")
    assert ((table.x / table.x[2]).tolist(), table.values.ravel().tolist()) == ([0, 0.5, 1, 2], [0, 0.15, -2, 0])


@pytest.mark.parametrize(
    ("text", "units", "remedy"),
    [
        ("0,0\n1,1\n2,2\n3,0\n", None, "Add time_unit and field_unit"),
        ("0,0\n1,1\n1,2\n3,0\n", "au", "Sort"),
        ("0,0\n1,one\n2,2\n3,0\n", "au", "line 2"),
        ("0,0\n1,1,5\n2,2\n3,0\n", "au", "line 2"),
        ("0,nan\n1,1\n2,2\n3,0\n4,0\n", "au", "line 1"),
        ("t,E\nn/a,0\n1,1\n2,2\n3,0\n4,0\n", "au", "line 2"),
        ("t,E\nca. -1.0,0.5\n1,1\n2,2\n3,0\n4,0\n", "au", "line 2"),
        ("0,0\n#DIV/0!,1\n2,2\n3,0\n4,0\n", "au", "line 2"),
        ("0,0\n1,1\n2,2\n3,0\n4-,1-\n", "au", "line 5"),
        ("0,0,0\n1,1,0\n2,2,0\n3,0,0\n", "au", "Ex, Ey and Ez"),
        ("", "au", "rows"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, units, remedy):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(tdgasci.ConfigError, match=remedy) as caught:
        laser({"file": tmp_path / "e.csv", "time_unit": units, "field_unit": units})
    assert caught.value.key == "pulse.0.file"
