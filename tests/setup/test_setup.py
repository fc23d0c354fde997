"""Spaces, terms and string equations."""

from collections import Counter
from itertools import combinations, permutations, product
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.setup.strings import Strings
from tdgasci.setup.terms import CLASSES, TERMS
from tests.models import tiny_config


def test_42_terms_in_35_classes():
    terms_in_class = Counter(term.phn_class for term in TERMS)
    assert (len(TERMS), len(CLASSES)) == (42, 35)
    # The classes that the paper writes as sums.
    assert {str(phn_class): count for phn_class, count in terms_in_class.items() if count > 1} == {
        "H^(2,1)_(2,0,0)": 2,
        "H^(1,2)_(2,0,0)": 2,
        "H^(1,1)_(2,0,0)": 4,
        "H^(1,0)_(2,0,0)": 2,
        "H^(0,1)_(2,0,0)": 2,
    }


# Sørensen, Bauch and Madsen (2016), the table of orbitals and coefficients.
@pytest.mark.parametrize(
    ("radius", "orbitals", "counts"),
    [
        (6, 106, [54_393, 2_282_489, 30_969_225]),
        (8, 142, [98_421, 5_547_221, 100_220_121]),
        (10, 178, [155_409, 10_997_009, 248_157_009]),
        (14, 250, [308_265, 30_691_241, 968_765_625]),
        (20, 358, [634_749, 90_617_309, 4_083_593_409]),
        (30, 538, [1_438_089, 308_844_809]),
        (40, 718, [2_565_429, 735_663_509]),
        (50, 898, [4_016_769]),
        (60, 1078, [5_792_109]),
        (70, 1258, [7_891_449]),
        (80, 1438, [10_314_789]),
        (90, 1618, [13_062_129]),
        (100, 1798, [16_133_469]),
        (120, 2158, [23_248_149]),
        (150, 2698, [36_350_169]),
    ],
)
def test_counts_of_the_paper(radius, orbitals, counts):
    for space, determinants in zip(("CISD", "CISDT", "CISDTQ"), counts, strict=False):
        report = tdgasci.check(tdgasci.example("beryllium_cisd"), overrides={"basis.radius": radius, "ci.space": space})
        assert (report["orbitals"], report["determinants"]) == (orbitals, determinants)


@pytest.mark.parametrize(
    ("atom", "ci", "expected"),
    [
        ("Ne", {"space": "SAE"}, 1 + 15),
        ("Ne", {"space": "CIS"}, 1 + 2 * 5 * 15),
        ("Ne", {"space": "CIS", "frozen": ["1s", "2p0"]}, 1 + 2 * 3 * 15),
        ("Ne", {"space": "CISD", "frozen": 2}, 1 + 2 * 3 * 15 + (3 * 15) ** 2 + 2 * comb(3, 2) * comb(15, 2)),
        ("Be", {"space": "CAS*(2,5)"}, 5 * 5 + 2 * 5 * 14),
        ("Be", {"space": "FCI", "frozen": ["1s"]}, 19 * 19),
        ("He", {"space": "CISDTQ"}, 20 * 20),
        ("He", {"gas": [{"orbitals": "inner"}, {"orbitals": "outer", "electrons": [0, 0]}]}, 12 * 12),
    ],
)
def test_named_spaces_in_twenty_orbitals(atom, ci, expected):
    assert tdgasci.check(tiny_config(atom, ci, m_max=1))["determinants"] == expected


LIMITS = st.tuples(st.integers(0, 3), st.integers(0, 4)).map(lambda pair: [pair[0], sum(pair)])
SPACE = st.fixed_dictionaries({"orbitals": st.integers(1, 2)}, optional={"electrons": LIMITS, "cumulative": LIMITS})


@settings(max_examples=300)
@given(st.lists(SPACE, min_size=2, max_size=4), st.integers(1, 3), st.integers(0, 2))
def test_any_limits_give_the_determinants_that_they_state(spaces, alpha, beta):
    """Spaces are joined where that changes nothing, so this counts by the limits as they were given."""
    alpha, beta = max(alpha, beta), min(alpha, beta)
    owner = np.repeat(range(len(spaces)), [space["orbitals"] for space in spaces])
    expected = 0
    for strings in product(combinations(owner, alpha), combinations(owner, beta)):
        counts = np.bincount(sum(strings, ()), minlength=len(spaces))
        expected += all(
            space.get(key, [n])[0] <= n <= space.get(key, [n])[-1]
            for space, own, running in zip(spaces, counts, counts.cumsum(), strict=True)
            for key, n in (("electrons", own), ("cumulative", running))
        )
    try:
        levels, zeros = np.diag(np.arange(len(owner))), np.zeros((len(owner),) * 4)
        molecule = tdgasci.Molecule(one_electron=levels, two_electron=zeros, electrons=alpha + beta)
        config = {"system": {"multiplicity": alpha - beta + 1}, "ci": {"gas": spaces}}
        found = tdgasci.check(config, molecule=molecule)["determinants"]
    except tdgasci.ConfigError:
        found = 0
    assert found == expected


def test_a_space_split_a_hundred_times_is_the_same_space():
    occupied = {"orbitals": 2, "electrons": [2, 4]}
    whole, split = (
        make_plan(read_config(tdgasci.example("beryllium_cisd"), {"ci.gas": [occupied, *tables, {"orbitals": "rest"}]}))
        for tables in ([{"orbitals": "inner"}], [{"orbitals": 3, "electrons": [0, 2]}] * 98)
    )
    assert split.system.gas == whole.system.gas
    assert split.system.space.size == 2_565_429  # CISD at 40 bohr, in the paper's table.


@pytest.mark.parametrize(("creators", "annihilators"), [(0, 1), (1, 0), (1, 1), (2, 1), (0, 2), (2, 2)])
def test_string_equation_against_jordan_wigner_matrices(creators, annihilators):
    orbitals, length = 5, 2
    lowering = [
        np.kron(
            np.eye(2 ** (orbitals - 1 - p)),
            np.kron([[0, 1], [0, 0]], np.diag([(-1) ** k.bit_count() for k in range(2**p)])),
        )
        for p in range(orbitals)
    ]
    strings = Strings(string for size in range(orbitals + 1) for string in combinations(range(orbitals), size))
    state = [sum(2**p for p in string) for string in strings.strings]
    expected = set()
    for created in permutations(range(orbitals), creators):
        for annihilated in permutations(range(orbitals), annihilators):
            factors = [
                np.eye(2**orbitals),
                *(lowering[p].T for p in created),
                *(lowering[p] for p in annihilated[::-1]),
            ]
            matrix = np.linalg.multi_dot(factors)[np.ix_(state, state)]
            for out, source in np.argwhere(matrix).tolist():
                if strings.length[out] == length:
                    expected.add((out, source, *created, *annihilated, matrix[out, source]))
    assert expected
    assert set(map(tuple, np.column_stack(strings.solve(length, creators, annihilators)).tolist())) == expected
