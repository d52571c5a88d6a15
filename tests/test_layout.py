import ast
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT

# A module imports only from its entry, and from the lines below it.
LAYERS = [
    "__main__",
    "cli conformance",
    "live",
    "study",
    "search sensitivity",
    "results",
    "engine",
    "kinds",
    "readers",
    "scenario examples",
    "cache",
    "charts quantities devices",
    "errors",
    "kernels.cluster kernels.station",
    "kernels.plant",
    "kernels.frequency kernels.economics",
    "kernels.loop algorithms",
]
HEIGHTS = {name: -line for line, names in enumerate(LAYERS) for name in names.split()}


def modules():
    """Each module's file, by its name within the package."""
    found = {}
    for folder in ("jaxgrid", "kernels", "algorithms"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            found[".".join(parts[folder == "jaxgrid" :])] = path
    return found


def imports():
    """The package's modules that each imports, also inside functions and for types alone."""
    files, found = modules(), {}
    for name, path in files.items():
        found[name] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = name.split(".")[: -node.level] + (node.module or "").split(".")
                for alias in node.names:
                    tails = ([alias.name], [alias.name, "__init__"], [], ["__init__"])
                    named = (".".join(filter(None, base + tail)) for tail in tails)
                    found[name].add(next(module for module in named if module in files))
    return {name: imported - {"__init__"} for name, imported in found.items() if name != "__init__"}


def absolute_imports(path):
    """The dotted names that a file imports, apart from its relative imports."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layer(module):
    return next(name for name in HEIGHTS if f"{module}.".startswith(f"{name}."))


def test_imports_run_down_the_layers_and_in_no_circle():
    graph = imports()
    for name, others in graph.items():
        for other in others:
            assert name.startswith("kernels.") <= other.startswith("kernels."), name
            importer, imported = layer(name), layer(other)
            assert importer == imported or HEIGHTS[importer] > HEIGHTS[imported], (
                f"{name} imports {other}"
            )
    TopologicalSorter(graph).prepare()


def test_only_components_import_components():
    """So the bus, the rules, the totals and the metrics work for a component that is added."""
    for name, others in imports().items():
        if name.startswith("kernels.plant.") and not name.startswith("kernels.plant.components."):
            assert not [other for other in others if ".components." in other], name


def test_no_private_module_or_name_of_a_library_is_imported():
    for folder in ("jaxgrid", "kernels", "algorithms", "experiments", "tests"):
        for path in (ROOT / folder).rglob("*.py"):
            for name in absolute_imports(path):
                package, *parts = name.split(".")
                is_private = any(part.startswith("_") and not part.endswith("__") for part in parts)
                assert package in ("jaxgrid", "experiments", "tests") or not is_private, (
                    path,
                    name,
                )


def test_pure_folders_import_no_sibling_and_no_file_handling():
    for name, path in modules().items():
        banned = {"jaxgrid", "kernels", "algorithms", "experiments", "tests"}
        if name.startswith(("kernels.", "algorithms.")):
            banned |= {"pandas", "pathlib", "os", "rich"}
        assert not {imported.split(".")[0] for imported in absolute_imports(path)} & banned, path


@pytest.mark.slow
def test_the_wheel_holds_everything_and_runs_the_example(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info"))
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source]
    subprocess.run(install, check=True, capture_output=True)
    assert {p.name.split("-")[0] for p in site.iterdir()} == {"bin", "jaxgrid"}
    for folder, home in (("jaxgrid", ""), ("kernels", "kernels"), ("algorithms", "algorithms")):
        for path in (ROOT / folder).rglob("*.*"):
            if "__pycache__" not in path.parts:
                assert (site / "jaxgrid" / home / path.relative_to(ROOT / folder)).exists(), path

    # -S keeps the editable install's import hook out; the dependencies come by path.
    script = (
        f"import sys; sys.path += {[p for p in sys.path if 'site-packages' in p]!r}\n"
        "import jaxgrid, jaxgrid.kernels as k; jaxgrid.load('sand-point'); print(k.__file__)"
    )
    for start, kernels in ((site, site / "jaxgrid" / "kernels"), (source, source / "kernels")):
        run = [sys.executable, "-S", "-c", script]
        found = subprocess.run(run, cwd=start, check=True, capture_output=True, text=True)
        assert found.stdout.strip() == str(kernels / "__init__.py")


def test_help_imports_no_jax():
    run = [sys.executable, "-X", "importtime", "-m", "jaxgrid", "--help"]
    found = subprocess.run(run, check=True, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in found.stderr.splitlines()}
    assert "optimize" in found.stdout and not imported & {"jax", "pandas"}
