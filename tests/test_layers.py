"""Imports run one way, and importing statsalt stays light."""

import ast
import pickle
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import statsalt
from statsalt.cli.fit_options import METHOD_NAMES
from statsalt.inference.methods import METHODS
from tests.cases import fluid

ROOT = Path(statsalt.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"_api"},
    {"analysis"},
    {"reporting"},
    {"models"},
    {"inference", "planning"},
    {"graphics"},
    {"data", "core", "datasets"},
    {"errors", "_version"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MODULES = {
    ".".join(("statsalt", *path.relative_to(ROOT).with_suffix("").parts)): path
    for path in ROOT.rglob("*.py")
}


def imports(node, deferred=False):
    """Yield each module that is imported, and whether that is put off."""
    deferred |= isinstance(node, ast.If)  # only for a type checker
    if isinstance(node, ast.Import):
        yield from ((alias.name, deferred) for alias in node.names)
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "use absolute imports"
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            is_module = inner in MODULES or f"{inner}.__init__" in MODULES
            yield (inner if is_module else node.module), deferred
    for child in ast.iter_child_nodes(node):
        yield from imports(child, deferred or isinstance(node, ast.FunctionDef))


IMPORTS = {
    name: set(imports(ast.parse(path.read_text(encoding="utf-8"))))
    for name, path in MODULES.items()
}


def layer(module):
    return [*module.split("."), "__init__"][1]


@pytest.mark.parametrize("module", sorted(MODULES))
def test_imports_run_down_the_layers(module):
    own = layer(module)
    for name, deferred in IMPORTS[module]:
        package = name.partition(".")[0]
        if package == "statsalt":
            assert layer(name) == own or RANK[layer(name)] > RANK[own], name
        assert package != "matplotlib" or own == "graphics" or deferred
        assert own != "core" or package not in ("pandas", "statsmodels", "patsy")


FAMILIES = {"life_stress", "join_point", "step_stress", "tampered", "competing"}
FAMILIES |= {"quantile", "degradation", "random_lot", "weak_units", "fatigue_limit"}
NUMERICAL = {"likelihood", "search", "profile", "targets", "history", "simplex"}
NUMERICAL |= {"estimators", "powell"}


def family(module):
    _, own, name, *_ = *module.split("."), "", ""
    return name if own == "models" and name in FAMILIES else None


def test_the_kernel_and_the_shared_models_import_no_family():
    folders = {p.parent.name for p in (ROOT / "models").glob("*/__init__.py")}
    assert folders - {"few_failures", "general"} <= FAMILIES
    for module, found in IMPORTS.items():
        is_shared = RANK[layer(module)] >= RANK["reporting"] and not family(module)
        if is_shared and module != "statsalt.models.__init__":  # which lists them
            assert not [name for name, _ in found if family(name)], module


def test_a_family_s_numerical_modules_import_no_pandas():
    numerical = [m for m in MODULES if family(m) and m.split(".")[-1] in NUMERICAL]
    assert len(numerical) > 8
    for module in numerical:
        assert "pandas" not in {name for name, _ in IMPORTS[module]}, module


def test_no_circle_of_imports_even_with_those_that_are_put_off():
    def file_of(name):
        return name if name in MODULES else f"{name}.__init__"

    ours = {
        module: {file_of(name) for name, _ in found if name.startswith("statsalt")}
        for module, found in IMPORTS.items()
    }
    assert set(TopologicalSorter(ours).static_order()) == set(MODULES)


def test_only_the_front_door_and_the_command_import_by_name():
    pattern = re.compile(r"""import_module\(f?["']statsalt""")
    found = {
        m for m, path in MODULES.items() if pattern.search(path.read_text("utf-8"))
    }
    assert found == {"statsalt.__init__", "statsalt.cli.__init__"}


def fresh(code):
    """Return the last line that some code prints in a new interpreter."""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT.parent
    )
    assert not done.returncode, done.stderr
    return done.stdout.splitlines()[-1]


def test_the_public_names_load_on_first_use_and_nothing_heavy_with_them():
    code = """if True:
        import statsalt, sys
        assert "numpy" not in sys.modules
        statsalt.planning.Plan, statsalt.models.life_stress.LifeStressResults
        from statsalt import *
        assert LifeStressModel and "report" in dir(statsalt)
        assert not hasattr(statsalt, "nothing")
        print({'matplotlib', 'statsmodels.api', 'openpyxl'} & set(sys.modules))
    """
    assert fresh(code) == "set()"


def test_help_and_mistakes_import_no_numerical_library():
    code = """if True:
        import sys
        from statsalt.cli import main
        lines = ["--help", "fit --help", "plan --help", "fit a b --method x", "fit"]
        print([main(line.split()) for line in lines], "numpy" in sys.modules)
    """
    assert fresh(code) == "[0, 0, 0, 2, 2] False"


def test_the_command_offers_every_method():
    assert {name for name, row in METHODS.items() if row.is_offered} == set(
        METHOD_NAMES
    )


def test_a_pickle_opens_before_anything_is_imported(tmp_path):
    path = tmp_path / "fit.pickle"
    path.write_bytes(pickle.dumps(fluid()))
    code = f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')).llf)"
    assert float(fresh(code)) == pytest.approx(fluid().llf)
