"""CISD energies against PySCF's solver on explicit integrals."""

import pytest
from pyscf.ci import cisd

import tdgasci
from benchmarks.pyscf_cisd import make_solver
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan

GRID = {"radius": 8, "inner_radius": 4, "boundaries": [0, 0.5, 2], "element_size": 2, "points": 4}


@pytest.mark.parametrize(
    ("system", "angular"),
    [({"atom": "B", "charge": 1}, {"l_max": 2, "m_max": 0}), ({"atom": "C", "geometry": "line"}, {})],
    ids=["boron cation", "carbon on the line"],
)
def test_correlation_energy(system, angular):
    config = {"system": system, "basis": GRID | angular, "ci": {"space": "CISD"}}
    solver, eris = make_solver(make_plan(read_config(config)))
    converged, expected, _ = cisd.kernel(solver, eris, max_cycle=500, tol=1e-13, verbose=0)
    assert converged
    summary = tdgasci.run(config).summary
    assert expected < -1e-3
    assert summary["ground_state_energy"] - summary["hf_energy"] == pytest.approx(expected, abs=1e-9)
