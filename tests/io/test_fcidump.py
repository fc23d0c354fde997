"""FCIDUMP in the dialects of several programs, made here from PySCF's integrals."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci, gto, scf
from pyscf.tools import fcidump

import tdgasci
from tests.models import tiny_config, without_pulse
from tests.systems.test_molecules import CHAIN, Dense, mean_field

HEADER = "&FCI NORB=4,NELEC=4,MS2=0,\nORBSYM=1,1,1,1,\nISYM=1,\n&END\n"


@pytest.fixture(scope="module")
def molecule():
    return tdgasci.from_pyscf(mean_field(CHAIN))


@pytest.fixture(scope="module")
def body(molecule, tmp_path_factory):
    """The records as PySCF writes them."""
    path = tmp_path_factory.mktemp("pyscf") / "FCIDUMP"
    fcidump.from_integrals(
        path, molecule.one_electron, molecule.two_electron, 4, 4, molecule.core_energy, float_format=" %.16e"
    )
    return path.read_text().partition("&END\n")[2]


def read(folder, text, encoding="utf-8"):
    (folder / "a.fcidump").write_bytes(text.encode(encoding))
    (folder / "a.toml").write_text('system.fcidump = "a.fcidump"')
    return tdgasci.integrals(folder / "a.toml")


def six_columns(body, imaginary):
    return re.sub(r"(?m)^(\s*\S+)", rf"\1 {imaginary}", body)


DIALECTS = {
    "plain": lambda body: HEADER + body,
    "slash, lower case and repeats": lambda body: " &fci norb = 4 nelec = 4 orbsym=4*1 uhf=.false. iuhf=0 /\n" + body,
    "comments": lambda body: "! A / title\n$FCI\nNORB=4, ! NORB=9\nNELEC=4\nFILE=a/b.dat,\n$END\n\n" + body + "! end",
    "D exponents": lambda body: HEADER + body.replace("e", "D"),
    "three-digit exponent": lambda body: HEADER + "1.0-100 1 0 0 0\n" + body,
    "repeated records": lambda body: HEADER + body + body,
    "orbital energies": lambda body: HEADER + body + "-0.5 1 0 0 0\n0.3 4 0 0 0\n",
    "zero imaginary parts": lambda body: HEADER + six_columns(body, 0.0),
    "Windows": lambda body: "\ufeff" + (HEADER + body).replace("\n", "\r\n"),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects_give_the_same_integrals(tmp_path, molecule, body, name):
    found = read(tmp_path, DIALECTS[name](body))
    for field in ("one_electron", "two_electron", "core_energy", "electrons", "multiplicity"):
        np.testing.assert_allclose(getattr(found, field), getattr(molecule, field), rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace("ISYM=1", "IUHF=1"), "IUHF marks unrestricted"),
        (lambda text: text.replace("ISYM=1", "UHF=.TRUE."), "UHF marks unrestricted"),
        (lambda text: text.replace("ISYM=1", "TREL=T"), "relativistic"),
        (lambda text: text.replace("NORB=4", "NORB=2"), "above NORB"),
        (lambda text: text.replace("NORB=4,", ""), "NORB"),
        (lambda text: text.replace("NELEC=4", "NELEC=3"), "MS2 = 0"),
        (lambda text: text.replace("ISYM=1", "ISYM=2").replace("1,1,1,1", "1,2,1,2"), "ORBSYM"),
        (lambda text: text.replace("&END", ""), "no header"),
        (lambda text: text + "0.1 1 1 1 1\n", "line 5 contradicts"),
        (lambda text: text + "0.1 1 0 1 0\n", "no kind of integral"),
        (lambda text: text + "nan 1 1 0 0\n", "not a number"),
        (lambda text: text[:-6], "not a number and four indices"),
        (lambda text: "\n".join(text.split("\n")[:30]), "cut short"),
        (lambda text: HEADER + six_columns(text.removeprefix(HEADER), 0.1), "complex"),
        (lambda text: HEADER, "no integrals"),
    ],
)
def test_what_cannot_be_read_right_is_refused_by_name(tmp_path, body, change, words):
    with pytest.raises(tdgasci.ConfigError, match=words) as caught:
        read(tmp_path, change(HEADER + body))
    assert caught.value.key == "system.fcidump"


def test_orbitals_of_definite_lz_are_read_with_fourfold_symmetry(tmp_path):
    mf = scf.RHF(gto.M(atom="Be", basis="sto-3g", symmetry="D2h", verbose=0)).run()
    real = tdgasci.from_pyscf(mf)
    rotation = np.eye(5, dtype=complex)
    rotation[2:4, 2:4] = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    two = np.einsum("pqrs,pa,qb,rc,sd->abcd", real.two_electron, *(rotation.conj(), rotation) * 2, optimize=True).real
    lines = [
        f"{value:.17g} {p + 1} {q + 1} {r + 1} {s + 1}"
        for (p, q, r, s), value in np.ndenumerate(two)
        if (p, q) >= (r, s)
    ]
    lines += [f"{value:.17g} {p + 1} {q + 1} 0 0" for (p, q), value in np.ndenumerate(real.one_electron)]
    text = "&FCI NORB=5,NELEC=4,SYMLZ=0,0,1,-1,0 /\n" + "\n".join(lines) + "\n0 0 0 0 0\n"
    read(tmp_path, text)
    assert tdgasci.run(tmp_path / "a.toml").ground_state.energy == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-9)
    with pytest.raises(tdgasci.ConfigError, match="complex orbitals"):
        read(tmp_path, text.replace("SYMLZ", "OTHER"))


def test_isym_chooses_the_state_and_orbitals_may_come_in_any_order(tmp_path):
    mf = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", basis="sto-3g", symmetry="D2h", verbose=0)).run()
    order = [0, 2, 1, 3]
    molecule = replace(tdgasci.from_pyscf(mf, orbitals=mf.mo_coeff[:, order]), irreps=[1, 1, 5, 5], irrep=5)
    tdgasci.write_fcidump(molecule, tmp_path / "h4.fcidump")
    summary = tdgasci.run({"system": {"fcidump": tmp_path / "h4.fcidump"}}).summary
    dense = Dense(molecule, 2, 2)
    odd = [np.bitwise_count(strings >> 2) % 2 for strings in dense.strings]
    assert summary["ground_state_energy"] == pytest.approx(
        dense.states((odd[0][:, None] != odd[1]).ravel())[0][0], abs=1e-9
    )
    assert summary["hf_energy"] == pytest.approx(mf.e_tot, abs=1e-9)


def test_pyscf_reads_what_is_written_and_a_file_is_not_replaced_unasked(tmp_path):
    molecule = tdgasci.integrals(without_pulse(tiny_config("Li", {"space": "CIS"}, m_max=1)))
    tdgasci.write_fcidump(molecule, tmp_path / "li.fcidump")
    found = fcidump.read(tmp_path / "li.fcidump", verbose=False)
    assert (found["NORB"], found["NELEC"], found["MS2"]) == (20, 3, 1)
    np.testing.assert_allclose(found["H1"], molecule.one_electron, rtol=0, atol=1e-14)
    np.testing.assert_allclose(ao2mo.restore(1, found["H2"], 20), molecule.two_electron, rtol=0, atol=1e-14)
    with pytest.raises(tdgasci.ConfigError, match="overwrite"):
        tdgasci.write_fcidump(molecule, tmp_path / "li.fcidump")


@settings(max_examples=40)
@given(
    st.randoms(use_true_random=False),
    st.sampled_from(["{:.16e}", "{:25.16E}", "{:+.17f}", "({:.16e})"]),
    st.sampled_from([" ", "\t", ",", " , "]),
    st.sampled_from(["\n", "\r\n", " \n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_order_and_layout_of_the_records_gives_the_same(
    tmp_path_factory, molecule, body, random, form, gap, end, code
):
    records = []
    for value, *indices in map(str.split, body.splitlines()):
        pairs = [indices[:2][:: random.choice([1, -1])], indices[2:][:: random.choice([1, -1])]]
        first, second = pairs[:: 1 if "0" in indices else random.choice([1, -1])]
        records.append(gap.join([form.format(float(value)), *first, *second]))
    random.shuffle(records)
    found = read(tmp_path_factory.mktemp("layout"), HEADER + end.join(records), code)
    for field in ("one_electron", "two_electron", "core_energy"):
        np.testing.assert_allclose(getattr(found, field), getattr(molecule, field), rtol=0, atol=1e-14)


@settings(max_examples=60)
@given(st.floats(0, 1), st.integers(0, 30), st.text("0123456789 .,=-+*&/eD\n\0", max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, body, place, length, inserted):
    text = HEADER + body
    at = int(place**3 * len(text))  # Often in the header.
    try:
        found = read(tmp_path_factory.mktemp("damaged"), text[:at] + inserted + text[at + length :])
        assert np.isfinite(found.two_electron).all()
    except tdgasci.ConfigError as error:
        assert error.key == "system.fcidump"
