"""Configs on grids so small that explicit determinants are cheap."""

from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan

PULSE = {"photon_energy": "0.8 au", "field": "0.2 au", "cycles": 2}


def tiny_config(atom, ci, *, geometry="spherical", l_max=1, m_max=0, points=3, charge=0, **system):
    """Three inner and two outer points; the absorber reaches into the inner region."""
    angular = {"l_max": l_max, "m_max": m_max} if geometry == "spherical" else {}
    return {
        "system": {"atom": atom, "geometry": geometry, "charge": charge} | system,
        "basis": {"radius": 6, "inner_radius": 3, "boundaries": [0, 1, 3], "element_size": 3, "points": points}
        | angular,
        "ci": {"virtuals": "hf"} | ci,
        "pulse": [PULSE],
        "absorber": {"start": 0.8, "strength": 0.02},
        "propagation": {"energy_cutoff": "none"},
    }


def without_pulse(config):
    return {key: value for key, value in config.items() if key not in ("pulse", "absorber", "propagation")}


def tiny_plan(atom, ci, **options):
    return make_plan(read_config(tiny_config(atom, ci, **options)))
