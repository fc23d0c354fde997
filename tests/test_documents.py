"""The code in the notebook and in the manual runs, and does what the text says."""

import json
import re
import tomllib
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import tdgasci
from tests.models import tiny_config

pytestmark = pytest.mark.optimised

ROOT = Path(__file__).parents[1]


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_notebook_gives_odd_harmonics_and_a_cutoff():
    matplotlib.use("agg")
    notebook = json.loads((ROOT / "notebooks/config_to_spectrum.ipynb").read_text(encoding="utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    result = names["results"]["CAS*(2,5)"]

    def intensity(*orders):
        return np.interp(orders, result["harmonics/order"], result["harmonics/spectrum"])

    assert 16 < names["cutoff"] < 18
    assert (intensity(1, 3, 19, 21) > 3 * intensity(2, 4, 20, 22)).all()
    assert intensity(17) > 0.1 * intensity(9, 11, 13, 15).mean() > 5 * intensity(23)


def test_the_python_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = code_blocks("results.md", "python")
    names = {}
    exec(code, names)
    assert tdgasci.load("runs/short").summary == names["result"].summary


def test_the_gas_example():
    (text,) = code_blocks("config.md", "toml")
    one_outer = tdgasci.check(tiny_config("Be", tomllib.loads(text)["ci"]))
    two_outer = tdgasci.check(tiny_config("Be", tomllib.loads(text.replace("[0, 1]", "[0, 2]"))["ci"]))
    assert one_outer["determinants"] < two_outer["determinants"]
