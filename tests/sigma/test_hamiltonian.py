"""σ against the plain determinant Hamiltonian, on seeded random vectors."""

import jax
import numpy as np
import pytest

from tdgasci.basis.cutoff import cutoff_correction
from tdgasci.errors import ConfigError
from tdgasci.operators import make_hamiltonian, operator_lists
from tdgasci.setup.channels import FIELD_ALONG_Z, GROUND_STATE, Symmetries
from tdgasci.setup.integrals import Primitive, field_free_hamiltonian
from tdgasci.setup.lists import screened_lists
from tdgasci.setup.tables import make_tables
from tdgasci.setup.terms import CLASSES
from tdgasci.sigma.hamiltonian import Hamiltonian, expectation, sigma
from tdgasci.sigma.projector import make_projector, project
from tdgasci.sigma.states import random_state
from tdgasci.vectors import complex_dot, dot, norm
from tests.models import tiny_model
from tests.twin import Twin

# Up to quadruple excitations, two of them on the grid, so that every class and every primitive has work to do.
RICH = {"gas": [{"orbitals": ["1s", "2s", "2p", "3s"], "electrons": [2, 4]}, {"orbitals": "rest"}]}
ONE_OUTER = {
    "gas": [{"orbitals": 2, "electrons": [2, 4]}, {"orbitals": "inner"}, {"orbitals": "outer", "electrons": [0, 1]}]
}
LOPSIDED = {"gas": [{"orbitals": ["1s", "2p-1"], "cumulative": [1, 2]}, {"orbitals": "rest"}]}
SPACES = {
    "hydrogen": ("H", {"space": "FCI"}, {"l_max": 2, "m_max": 1}),
    "helium FCI": ("He", {"space": "FCI"}, {"l_max": 2, "m_max": 1}),
    "helium CAS*": ("He", {"space": "CAS*(2,5)"}, {"l_max": 2, "m_max": 1}),
    "helium without the mirror": ("He", LOPSIDED, {"m_max": 1}),
    "beryllium SAE": ("Be", {"space": "SAE"}, {}),
    "beryllium CISD": ("Be", {"space": "CISD"}, {"m_max": 1}),
    "beryllium, one outer": ("Be", ONE_OUTER, {}),
    "beryllium, rich": ("Be", RICH, {}),
    "beryllium FCI": ("Be", {"space": "FCI"}, {}),
    "beryllium CISDT": ("Be", {"space": "CISDT"}, {"m_max": 1}),
    "line CAS*": ("Be", {"space": "CAS*(4,4)"}, {"geometry": "line"}),
    "line, frozen CISD": ("C", {"space": "CISD", "frozen": 1}, {"geometry": "line"}),
}


def assert_matches_twin(model, symmetries, block=None):
    twin, layout = Twin(model), model.layout(symmetries)
    in_field = not symmetries.parity
    hamiltonian = make_hamiltonian(model, operator_lists(model, layout, block, in_field=in_field), shift=-1.5)
    v = project(hamiltonian.projector, random_state(layout, parts=1 + in_field, seed=1))
    plain = twin.coefficients(layout, v)
    assert len(plain) == model.determinant_count
    assert np.linalg.norm(plain) == pytest.approx(float(norm(v)), rel=1e-12)

    h = twin.one_electron(block) + 0j
    if in_field:
        z = twin.local(model.basis.geometry.grid.r, multipole=1)
        h += 0.3 * z - 1j * twin.local(model.absorbing_potential)
        position = np.vdot(plain, twin.operator(z)(plain)).real
        assert float(jax.jit(expectation)(hamiltonian.dipole, v)) == pytest.approx(position, abs=1e-10)
    expected = twin.operator(h)(plain) + twin.operator(twin.two_electron())(plain) + 1.5 * plain
    result = sigma(hamiltonian, v, 0.3)
    np.testing.assert_allclose(twin.coefficients(layout, result), expected, rtol=0, atol=1e-11)
    assert float(norm(result)) == pytest.approx(np.linalg.norm(expected), rel=1e-12)


@pytest.mark.parametrize("name", SPACES)
def test_sigma_in_a_field_with_an_absorber(name):
    atom, ci, options = SPACES[name]
    assert_matches_twin(tiny_model(atom, ci, **options), FIELD_ALONG_Z)


@pytest.mark.parametrize("symmetries", [GROUND_STATE, Symmetries()], ids=["all symmetries", "none"])
@pytest.mark.parametrize(("atom", "space", "m_max"), [("Be", "CISD", 1), ("Be", "CISDT", 0), ("Ne", "CIS", 1)])
def test_sigma_with_a_cutoff_under_other_symmetries(atom, space, m_max, symmetries):
    """Neon's exchange is folded into the cutoff's block."""
    model = tiny_model(atom, {"space": space}, m_max=m_max)
    block = cutoff_correction(model.basis.mean_field, 1.5)
    assert np.abs(block).max() > 0.1
    assert_matches_twin(model, symmetries, block)


@pytest.mark.parametrize("seed", range(5))
def test_sigma_in_a_random_gas(seed):
    generator = np.random.default_rng(seed)
    while True:
        names = [int(count) for count in generator.integers(1, 3, size=generator.integers(1, 4))]
        names += [["rest"], ["inner", "outer"], ["outer", "rest"]][generator.integers(3)]
        limit = [str(generator.choice(["electrons", "cumulative"])) for _ in names]
        tables = [
            {"orbitals": name, key: sorted(generator.integers(0, 5, size=2).tolist())}
            for name, key in zip(names, limit, strict=True)
        ]
        try:
            model = tiny_model("Be", {"gas": tables})
        except ConfigError:
            continue
        if model.determinant_count > 50:
            return assert_matches_twin(model, FIELD_ALONG_Z)


@pytest.fixture(scope="module")
def rich():
    model = tiny_model("Be", RICH)
    layout, twin = model.layout(Symmetries()), Twin(model)
    lists = screened_lists(layout, field_free_hamiltonian(model.basis), 0.0)
    return layout, lists, twin, {1: twin.operator(twin.one_electron()), 2: twin.operator(twin.two_electron())}


def test_the_space_of_the_class_tests_uses_every_primitive(rich):
    assert {entries.primitive for entries in rich[1].lists} == set(Primitive) - {Primitive.BLOCK}


@pytest.mark.parametrize("phn_class", CLASSES, ids=str)
def test_each_class_alone(rich, phn_class):
    layout, lists, twin, operators = rich
    projector = make_projector(layout)
    v = project(projector, random_state(layout, parts=1, seed=2))
    expected = operators[phn_class.rank](twin.coefficients(layout, v), phn_class)
    result = sigma(Hamiltonian(make_tables(lists, phn_class), projector), v)
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(twin.coefficients(layout, result), expected, rtol=0, atol=1e-11)


def test_the_classes_add_up_to_the_merged_sigma(rich):
    layout, lists, twin, operators = rich
    projector = make_projector(layout)
    v = project(projector, random_state(layout, parts=1, seed=2))
    plain = twin.coefficients(layout, v)
    # Each term of this sum equals its class's kernel on the same vector, by the test above.
    expected = sum(operators[phn_class.rank](plain, phn_class) for phn_class in CLASSES)
    merged = sigma(Hamiltonian(make_tables(lists), projector), v)
    np.testing.assert_allclose(twin.coefficients(layout, merged), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("atom", "ci", "threshold"),
    [("Ne", {"space": "CISD", "frozen": ["1s"]}, 1e-14), ("Be", {"space": "CAS*(4,6)"}, 1e-2)],
)
def test_hermitian_in_a_field_even_when_screened_hard(atom, ci, threshold):
    model = tiny_model(atom, ci | {"screening": threshold}, l_max=2, m_max=1, points=5)
    layout = model.layout(FIELD_ALONG_Z)
    lists = operator_lists(model, layout, cutoff_correction(model.basis.mean_field, 20), in_field=True)
    assert threshold < 1e-10 or sum(lists.static.kept.values()) < sum(lists.static.allowed.values())
    hamiltonian = make_hamiltonian(model, lists._replace(absorber=None), 0.0)
    a, b = (project(hamiltonian.projector, random_state(layout, parts=2, seed=seed)) for seed in (3, 4))
    forward, backward = complex_dot(a, sigma(hamiltonian, b, 0.2)), complex_dot(sigma(hamiltonian, a, 0.2), b)
    assert complex(forward) == pytest.approx(complex(backward), rel=1e-11)


def test_a_new_field_value_does_not_retrace():
    model = tiny_model("H", {"space": "FCI"})
    layout = model.layout(FIELD_ALONG_Z)
    hamiltonian = make_hamiltonian(model, operator_lists(model, layout, None, in_field=True), 0.0)
    v = project(hamiltonian.projector, random_state(layout, parts=2))
    energies = [float(dot(v, sigma(hamiltonian, v, 0.0)))]
    with jax.no_tracing():
        energies += [float(dot(v, sigma(hamiltonian, v, field))) for field in (0.5, 1.0)]
    assert energies[1] != pytest.approx(energies[0])
    assert energies[1] == pytest.approx((energies[0] + energies[2]) / 2, rel=1e-12)
