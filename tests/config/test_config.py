import pytest

import tdgasci
from tdgasci.config.examples import example_names
from tdgasci.config.reader import parse_assignment, read_config
from tdgasci.macroscopic.plan import make_gas_plan
from tdgasci.planning.plan import make_plan
from tests.models import tiny_config

GOOD = tiny_config("Be", {"space": "CIS"})


@pytest.mark.parametrize(
    ("setting", "key", "remedy"),
    [
        ("basis.raduis=4", "basis.raduis", "Did you mean radius"),
        ("puls.0.cycles=2", "puls", "Did you mean pulse"),
        ("system.atom=Fr", "system.atom", "H to Rn"),
        ("system={}", "system.atom", "or system.fcidump"),
        ("system.atom=Ne", "basis.m_max", "reach 1"),
        ("system.charge=4", "system.charge", "from -1 to 3"),
        ("system.multiplicity=2", "system.multiplicity", "one of: 1, 3, 5"),
        ("system.multiplicity=7", "system.multiplicity", "one of: 1, 3, 5"),
        ("system.geometry=line", "basis.l_max", "Remove"),
        ("system.softening=2", "system.softening", "Remove"),
        ("system.fcidump=n2.fcidump", "system", "not both"),
        ("basis.radius=7", "basis.radius", "Use 6 or 9"),
        ("basis.radius=4e9", "basis.radius", "Lower it"),
        ("basis.radius=nan", "basis.radius", "Write it like"),
        ("basis.inner_radius=2", "basis.inner_radius", "Use 1 or 3"),
        ("basis.inner_radius=9", "basis.inner_radius", "at most"),
        ("basis.boundaries=[1, 3]", "basis.boundaries", "start at 0"),
        ("basis.points=4.5", "basis.points", "integer"),
        ("basis.l_max=true", "basis.l_max", "number"),
        ("basis.radius.x=1", "basis.radius.x", "Set basis.radius"),
        ("ci.space=CCSD", "ci.space", "Use SAE"),
        ("ci.space=CAS*(6,8)", "ci.space", "does not fit 4"),
        ("ci.space=CAS*(2,80)", "ci.space", "Ask for fewer"),
        ('ci.frozen=["2p"]', "ci.frozen", "doubly occupied"),
        ('ci.frozen=["3d"]', "ci.frozen", "l_max"),
        ("ci.gas=[{orbitals=2}]", "ci.gas", '"rest"'),
        ('ci.gas=[{orbitals=["1s", "1s"]}]', "ci.gas.0.orbitals", "once"),
        ('ci.gas=[{orbitals="rest", electrons=[5, 6]}]', "ci.gas.0.electrons", "only 4"),
        ('ci.gas=[{orbitals="rest", electrons=[2, 1]}]', "ci.gas.0.electrons", "least, most"),
        ('ci.gas=[{orbitals=1, electrons=[3, 3]}, {orbitals="rest"}]', "ci.gas", "Widen"),
        ("ci.virtuals=best", "ci.virtuals", "'natural'"),
        ("ci.screening_radius=2", "ci.screening_radius", "at least 3"),
        ("ci.coefficient_screening=1e-9", "ci.coefficient_screening", "Remove"),
        ("states={count=2, m=1}", "states", "basis.m_max"),
        ("states={count=0}", "states.count", "greater than or equal to 1"),
        ("propagation.initial_state=1", "propagation.initial_state", "at least 2"),
        ("propagation.initial_state=[0, 0]", "propagation.initial_state", "not all zero"),
        ("propagation.initial_state=2p", "propagation.initial_state", "number of a state"),
        ("pulse.0.wavelength=800", "pulse.0.wavelength", '"800 nm"'),
        ("pulse.0.intensity=1e14 eV", "pulse.0.intensity", "W/cm2"),
        ("pulse.0.cep=90", "pulse.0.cep", '"90 deg"'),
        ("pulse.0.cycles=0", "pulse.0.cycles", "greater than 0"),
        ("pulse.0.polarization=xy", "basis.m_max", "leave it out"),
        ("pulse.0.polarization=xx", "pulse.0.polarization", '"xy"'),
        ("pulse.0.polarization=[[1, 0, 0], [1, 1, 0]]", "pulse.0.polarization", "right angles"),
        ("pulse.0.ellipticity=0.5", "pulse.0", "minor axis"),
        ("pulse.0.ellipticity=2", "pulse.0.ellipticity", "less than or equal to 1"),
        ("pulse.0.duration=5 fs", "pulse.0.duration", "fwhm"),
        ("pulse.0.fwhm=5", "pulse.0.fwhm", '"5 fs"'),
        ("pulse.0.ramp_cycles=1", "pulse.0", "Remove"),
        ("pulse.0.envelope=square", "pulse.0.envelope", "flat-top"),
        ("pulse.0.cycles=1e9", "pulse.0", "Shorten"),
        ("pulse.0.function=cos(t)", "pulse.0.function", "Python"),
        ('pulse=[{envelope="kick"}]', "pulse.0", "impulse"),
        ('pulse=[{envelope="static", field="0.1 au", foot_to_foot="1 fs", ramp="2 fs"}]', "pulse.0", "Shorten"),
        ('pulse=[{file="none.csv"}]', "pulse.0.file", "path"),
        ("absorber.kind=ecs", "absorber.start", "Use 3"),
        ("absorber.angle=0.3", "absorber", "Remove"),
        ("absorption={probe=1}", "absorption.probe", "from 0"),
        ("absorption={min_energy=3, max_energy=2}", "absorption.max_energy", "above"),
        ("electron_pairs={}", "electron_pairs", "FCI"),
        ("pulse.1.cycles=2", "pulse.1", "wavelength or photon_energy"),
        ("pulse.3.cycles=2", "pulse.3.cycles", "from 0"),
        ("pulse={cycles=2}", "pulse", "[[pulse]]"),
        ("absorber.start=6", "absorber.start", "below basis.radius"),
        ("absorber.strength=-1", "absorber.strength", "greater than or equal to 0"),
        ("propagation.gauge=acceleration", "propagation.gauge", "'velocity'"),
        ("propagation.energy_cutoff=off", "propagation.energy_cutoff", '"auto" or "none"'),
        ("propagation.energy_cutoff=0.1", "propagation.energy_cutoff", "Raise it"),
        ("propagation.step=0.1", "propagation", '"rk4" or "sial"'),
        ("output.interval=1e-9", "output.interval", "fewer"),
        ("photoelectrons={}", "photoelectrons", "Raise absorber.start"),
        ("output.checkpoint_every=1", "output.checkpoint_every", '"1 min"'),
        ("output.checkpoint_every=1 fs", "output.checkpoint_every", "min, s, h"),
        ("basis.cycles=2", "basis.cycles", "Did you mean pulse.cycles"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(setting, key, remedy):
    with pytest.raises(tdgasci.ConfigError) as caught:
        tdgasci.check(GOOD, overrides=dict([parse_assignment(setting)]))
    assert caught.value.key == key
    assert remedy in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "key", "remedy"),
    [
        ({"system.atom": "Ne", "basis.m_max": 1, "ci.space": "FCI"}, "ci.space", "Use CISD"),
        ({"ci.space": "SAE", "states.count": 2}, "states", "CIS"),
        ({"basis.l_max": 5, "basis.m_max": 1, "basis.l_minus_m": 2}, "basis.l_minus_m", "Raise it to 4"),
        ({"ci.space": "FCI", "basis.l_max": 10, "basis.m_max": 10}, "basis.l_max", "Lower it"),
        ({"ci.space": "CISDTQ", "basis.radius": 150, "basis.element_size": 0.1}, "ci.space", "GB of memory"),
    ],
)
def test_a_job_that_cannot_be_done_is_refused(settings, key, remedy):
    with pytest.raises(tdgasci.ConfigError, match=remedy) as caught:
        tdgasci.run(GOOD, overrides=settings)
    assert caught.value.key == key


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_saved_on_windows(tmp_path, encoding):
    clean = tdgasci.example("helium_hhg")
    text = clean.read_text().replace("W/cm2", "W/cm²").replace('"He"', '"he"').replace("CAS*(2,5)", "cas*(2, 5)")
    (tmp_path / "he.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_config(tmp_path / "he.toml") == read_config(clean)


def test_an_override_replaces_its_alternative_and_leaves_the_callers_config_alone():
    config = read_config(GOOD, {"pulse.0.wavelength": "45.5633525 nm"})
    assert make_plan(config).schedule.laser.pulses[0].frequency == pytest.approx(1)
    assert "wavelength" not in GOOD["pulse"][0]


@pytest.mark.parametrize("name", example_names())
@pytest.mark.slow
def test_the_resolved_config_of_each_example_resolves_to_itself(name):
    given = read_config(tdgasci.example(name))
    resolved = (make_gas_plan(given).atom if given.gas else make_plan(given)).config
    assert make_plan(read_config(resolved.as_dict())).config == resolved


def test_interval_and_after_set_the_sample_times():
    times = make_plan(read_config(GOOD, {"output.interval": 0.5, "propagation.after": "4 au"})).samples
    assert times[-1] == pytest.approx(2 * 2 * 3.141592653589793 / 0.8 + 4)
    assert 0.48 < times[1] <= 0.5
