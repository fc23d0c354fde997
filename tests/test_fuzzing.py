"""Whatever a config, a table or an FCIDUMP file holds, its reader gives a result or one ConfigError.

FUZZ_EXAMPLES=20000 in the environment makes a longer search.
"""

import os
from contextlib import suppress

import numpy as np
import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import tdgasci
from tdgasci.config.reader import read_config, section_in
from tdgasci.config.schema import Config
from tdgasci.io.fcidump import read_fcidump
from tdgasci.planning.fields import build_laser

fuzzed = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 150)),
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
CONFIG = """system = { atom = "He", charge = 0 }
ci.space = "CAS*(2,5)"
[[pulse]]
wavelength = "800 nm"
intensity = "1e14 W/cm2"
cycles = 2
polarization = [1, 0, 1]
[[pulse]]
file = "a.csv"
columns = ["time fs", "field au"]
"""
FCIDUMP = """&FCI NORB=2,NELEC=2,MS2=0,
ORBSYM=1,5,ISYM=1,IGENERAL=0
&END
0.67 1 1 1 1
0.18 2 1 2 1
0.66 2 2 1 1
0.69 2 2 2 2
-1.25 1 1 0 0
-0.47 2 2 0 0
0.71 0 0 0 0
"""
_X = np.linspace(-1, 1, 25)
TABLES = [
    header + "".join("\n" + mark.join(f"{x:.4g}" for x in row) for row in zip(*columns, strict=True))
    for header, mark, columns in [
        ("t (fs),E (au)", ",", (3 * _X, 0.03 * np.exp(-6 * _X**2) * np.sin(7 * _X))),
        ("wavelength (nm);counts;phase", ";", (800 + 200 * _X, 4e4 * np.exp(-12 * _X**2), _X**2)),
        ("# t/fs\tintensity\tphase", "\t", (9 * _X, np.exp(-12 * _X**2), _X**2)),
        ("", " ", (800 / (1 + _X / 4), np.exp(-12 * _X**2), 0 * _X, np.exp(-6 * _X**2), 0 * _X)),
    ]
]
PIECES = st.one_of(
    st.sampled_from(
        [
            *"\n\t ,;.\"'#-e0&/=[]{}()\\*~\0",
            "",
            "inf",
            "nan",
            "1e308",
            "1e-308",
            "9" * 30,
            "-1",
            "1,000",
            "٣",
            "²",
            "9*",
        ]
    ),
    st.text(max_size=4),
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0, 0, 1, 2, 5, 40, 400]), PIECES), max_size=4)
VALUES = st.recursive(
    st.one_of(
        st.booleans(),
        st.integers(-3, 10**20),
        st.floats(),
        st.sampled_from(
            ["", "auto", "all", "1e308 fs", "0 nm", "3p", "xy", "He+", "CAS*(9,1)", "[Ar] 3d99", "~none/a"]
        ),
        st.text(max_size=6),
    ),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)
KEYS = [
    f"{name}{'.0' if name == 'pulse' else ''}.{key}"
    for name, field in Config.model_fields.items()
    for key in section_in(field.annotation).model_fields
] + list(Config.model_fields)


def edited(text, edits):
    """Each edit puts a piece in place of some characters."""
    for place, length, piece in edits:
        start = int(place * len(text))
        text = text[:start] + piece + text[start + length :]
    return text


@fuzzed
@given(EDITS)
def test_the_text_of_a_config(tmp_path, edits):
    (path := tmp_path / "a.toml").write_text(edited(CONFIG, edits), encoding="utf-8")
    with suppress(tdgasci.ConfigError):
        assert read_config(path).as_dict()


@fuzzed
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_any_value_of_any_key(tmp_path, overrides):
    (path := tmp_path / "a.toml").write_text(CONFIG)
    with suppress(tdgasci.ConfigError):
        assert tomli_w.dumps(read_config(path, overrides).as_dict())


def assert_is_light(pulse):
    with suppress(tdgasci.ConfigError):
        laser = build_laser(read_config({"system": {"atom": "H"}, "pulse": [pulse]}))[1]
        assert np.isfinite(laser.field(laser.fine_times)).all()


@settings(fuzzed, max_examples=fuzzed.max_examples // 2)
@given(st.sampled_from(TABLES), EDITS, st.sampled_from([{}, {"baseline": "linear"}, {"window": "auto"}]))
def test_a_table(tmp_path, table, edits, keys):
    (path := tmp_path / "a.csv").write_text(edited(table, edits), encoding="utf-8")
    carrier = {"wavelength": "800 nm"} if table.startswith("#") else {}
    assert_is_light({"file": path, "intensity": "1e13 W/cm2"} | carrier | keys)


@settings(fuzzed, max_examples=fuzzed.max_examples // 5)
@given(st.sampled_from([".mat", ".npz"]), st.floats(0, 1), st.binary(max_size=3), st.booleans())
def test_a_damaged_file_of_arrays(tmp_path, suffix, place, piece, cut):
    arrays, path = {"t": 3 * _X, "E": np.sin(7 * _X) * (1 - _X**2)}, tmp_path / f"a{suffix}"
    savemat(path, arrays, do_compression=True) if suffix == ".mat" else np.savez(path, **arrays)
    start = int(place * len(content := path.read_bytes()))
    path.write_bytes(content[:start] + piece + (b"" if cut else content[start + len(piece) :]))
    assert_is_light({"file": path, "time_unit": "fs", "field_unit": "au"})


@fuzzed
@given(EDITS)
def test_an_fcidump_file(tmp_path, edits):
    (path := tmp_path / "a.fcidump").write_text(edited(FCIDUMP, edits), encoding="utf-8")
    with suppress(tdgasci.ConfigError):
        assert np.isfinite(read_fcidump(path).molecule.two_electron).all()


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        ('[[pulse]]\nfile = "data\\trace.csv"', "pulse.0.file", "backslash"),
        ('system.fcidump = "C:\\Users\\a"', "a.toml", "backslash"),
        ("system.atom" + ".a" * 3000 + " = 1", "system.atom", "nested"),
        ("system.atom = " + "[" * 3000 + "]" * 3000, "a.toml", "not valid TOML"),
    ],
    ids=["a tab", "a bad escape", "dotted keys", "brackets"],
)
def test_what_toml_makes_of_a_backslash_or_a_deep_nesting_is_named(tmp_path, text, key, words):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(tdgasci.ConfigError, match=words) as caught:
        tdgasci.check(tmp_path / "a.toml")
    assert caught.value.key.endswith(key)
