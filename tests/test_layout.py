import ast
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT


@pytest.mark.parametrize("folder", ["kernels", "algorithms"])
def test_pure_folders_import_no_sibling_and_no_file_handling(folder):
    banned = {"jaxgrid", "kernels", "algorithms", "pandas", "pathlib", "os", "rich"}
    for path in (ROOT / folder).rglob("*.py"):
        depth = len(path.relative_to(ROOT / folder).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                assert node.level <= depth, path
            elif isinstance(node, ast.ImportFrom):
                assert node.module.split(".")[0] not in banned, path
            elif isinstance(node, ast.Import):
                assert not {name.name.split(".")[0] for name in node.names} & banned, path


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
