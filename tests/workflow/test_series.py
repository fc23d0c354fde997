"""Scans and checks of convergence."""

import csv
import logging
import re

import jax
import pytest

import tdgasci
from tdgasci.cli.display import print_convergence, print_rows
from tdgasci.config.series import parse_series
from tdgasci.io.csv_table import write_csv
from tdgasci.plots.series import draw_scan
from tests.workflow.test_checkpoints import SMALL


@pytest.fixture(autouse=True)
def no_figures_of_single_runs(monkeypatch):
    monkeypatch.setattr("tdgasci.plots.folder.draw_figures", lambda result, folder: [])


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("1e14,2e14 W/cm2", ["1e14 W/cm2", "2e14 W/cm2"]),
        ("-1:1:3 fs", ["-1 fs", "0 fs", "1 fs"]),
        ("-1 fs:1 fs:2, 500 as", ["-1 fs", "1 fs", "500 as"]),
        ("8:12:3", [8, 10, 12]),
        ("CIS, CAS*(2,5)", ["CIS", "CAS*(2,5)"]),
        ("[[1, 0, 1], 'z']", [[1, 0, 1], "z"]),
        ("2×10^14 W/cm2", ["2×10^14 W/cm2"]),
    ],
)
def test_values_as_they_are_typed(typed, values):
    assert parse_series([f"key={typed}"]) == {"key": values}


@pytest.mark.parametrize(
    "typed", [["a=0:1:0.1"], ["a=0:1"], ["a=0 as:1 fs:3"], ["a=1", "a=2"], ["1"], ["a=0:1:99999999"]]
)
def test_doubtful_values_are_refused(typed):
    with pytest.raises(tdgasci.ConfigError):
        parse_series(typed)


@pytest.mark.slow
def test_a_scan_of_the_pulse_compiles_and_solves_once_and_equals_single_runs(tmp_path, capsys, caplog):
    values = {"pulse.0.cycles": [2, 3], "pulse.0.field": ["0.01 au", "0.02 au"]}
    jax.clear_caches()
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        rows = tdgasci.scan(SMALL, values, out=tmp_path)
    assert len(re.findall(r"Compiling jit\((?:taylor|rk4)_steps\)", caplog.text)) == 1
    calls = [tdgasci.load(folder).summary["sigma_calls"]["ground_state"] for folder in sorted(tmp_path.glob("point_*"))]
    assert calls[0] > 0 and calls[1:] == [0, 0, 0]
    alone = tdgasci.run(SMALL, overrides={"pulse.0.cycles": 3, "pulse.0.field": "0.02 au"})
    assert float(table(tmp_path / "scan.csv")[3]["ionization"]) == pytest.approx(alone.summary["ionization"], rel=1e-10)
    assert rows[1]["depletion"] == pytest.approx(4 * rows[0]["depletion"], rel=0.01)
    assert (tmp_path / "scan.png").exists()
    print_rows(rows)
    assert "0.02 au" in capsys.readouterr().out


def test_points_run_alone_are_gathered_and_a_scan_resumes(tmp_path):
    def scan(atoms=("H", "He"), **options):
        settings = {"pulse": [], "ci.space": "CIS"}
        return tdgasci.scan(SMALL, {"system.atom": atoms}, overrides=settings, out=tmp_path, **options)

    (helium,) = scan(index=1)
    with pytest.raises(tdgasci.ConfigError, match="--overwrite"):
        scan()
    assert not (tmp_path / "point_0000").exists()
    seconds = tdgasci.load(tmp_path / "point_0001").summary["seconds"]
    hydrogen, again = scan(resume=True)
    assert again == helium
    assert tdgasci.load(tmp_path / "point_0001").summary["seconds"] == seconds
    assert hydrogen["ground_state_energy"] == pytest.approx(-0.5, abs=0.01)
    assert [row["system.atom"] for row in scan(["Li", "Be"], index=0, overwrite=True)] == ["Li"]


@pytest.mark.slow
def test_regression_converge_finds_what_is_not_converged(tmp_path, capsys):
    """The limits are our own results for this coarse grid."""
    rows = tdgasci.converge(SMALL, out=tmp_path, overrides={"ionization": None, "output.checkpoint_every": "1 h"})
    moved = {row["refinement"]: row["ionization"] for row in rows[1:]}
    assert list(moved) == ["box", "grid", "l_max", "cutoff", "tolerance", "space"]
    assert moved["tolerance"] < 1e-5 < 1e-3 < moved["grid"]
    finer = tdgasci.run(SMALL, overrides={"basis.points": 7}).summary["ionization"]
    assert moved["grid"] == pytest.approx(abs(finer / rows[0]["ionization"] - 1), rel=1e-6)
    assert table(tmp_path / "converge.csv")[-1]["settings"] == "ci.space = CAS*(2,5)"
    assert (tmp_path / "converge.png").exists()
    print_convergence(rows)
    assert "harmonics/spectrum" in capsys.readouterr().out


def test_a_refinement_that_cannot_be_made_is_reported():
    rows = tdgasci.converge(SMALL, only=["cutoff", "space"], overrides={"pulse": [], "ci.gas": [{"orbitals": "rest"}]})
    assert [bool(row["skipped"]) for row in rows] == [False, True, True]


def test_a_users_text_stays_text(tmp_path, capsys):
    texts = ["=1+1", "@a", "[bold]:smile:", "$\\nothing$", "\x1b[2J"]
    rows = [{"index": k, "file": text, "ionization": -0.5} for k, text in enumerate(texts)]
    write_csv(rows, tmp_path / "a.csv")
    assert [row["file"] for row in table(tmp_path / "a.csv")] == ["'=1+1", "'@a", *texts[2:4], "\\x1b[2J"]
    assert table(tmp_path / "a.csv")[0]["ionization"] == "-0.5"
    draw_scan(
        rows, ["file"], tdgasci.Result(config={}, summary={}, arrays={}, versions={}), tmp_path / "a.png"
    )  # As a formula, the fourth would raise.
    print_rows(rows)
    out = capsys.readouterr().out
    assert "[bold]:smile:" in out
    assert "\x1b" not in out
