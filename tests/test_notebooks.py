"""Every notebook runs, is stored with its output, and stays small."""

import json
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# Long loops are cut short here. `make notebooks` makes every pass.
SHORTER = {
    "step_stress": ("tests=250", "tests=25"),
    "optimal_plans": ("np.arange(1, 20) /", "np.arange(1, 20, 6) /"),
}


@pytest.mark.filterwarnings("default::statsalt.errors.LifeDataWarning")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path):
    assert path.stat().st_size < 300_000
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in code)
    kinds = {output["output_type"] for cell in code for output in cell["outputs"]}
    assert kinds
    assert "error" not in kinds
    names = {"__name__": "__main__"}
    sources = ["".join(cell["source"]) for cell in code]
    old, new = SHORTER.get(path.stem, ("", ""))
    assert any(old in source for source in sources)
    for source in sources:
        exec(source.replace(old, new), names)
