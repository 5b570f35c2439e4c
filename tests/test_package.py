"""The package as a whole: its names, its layers and its start-up."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyctsim as ct
from pyctsim import _extras
from pyctsim._core import levels

PACKAGE = Path(ct.__file__).parent


def python(code, cwd=None, **environment):
    command = [sys.executable, "-c", code]
    env = os.environ | environment
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env)


@pytest.mark.parametrize("name", ct.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(ct, name).__doc__


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="projekt"):
        ct.projekt  # noqa: B018


def test_an_unbuilt_tree_says_what_to_do(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "pyctsim", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    # Without site, an editable install cannot lend the copy its compiled modules.
    command = [sys.executable, "-S", "-E", "-c", "import pyctsim"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert "has not been built" in result.stderr
    assert "pip install -e ." in result.stderr


@pytest.mark.parametrize("name", levels.available())
def test_the_environment_forces_a_level(name):
    code = "from pyctsim._core import levels; print(levels.current())"
    assert python(code, PYCTSIM_SIMD=name).stdout.strip() == name


def test_a_level_that_cannot_run_is_refused():
    assert "this machine runs baseline" in python("import pyctsim", PYCTSIM_SIMD="sse9").stderr


def test_the_public_names_load_no_extra():
    code = "import sys; from pyctsim import *; print(*sys.modules)"
    loaded = {name.partition(".")[0] for name in python(code).stdout.split()}
    assert "numpy" in loaded
    assert not loaded & {"matplotlib", "h5py", "zarr", "dask", "tifffile", "xraydb", "scipy"}


def test_a_missing_extra_names_its_install_command():
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        _extras.require("no_such_package.pyplot", extra="plot")


def layer(module):
    part = [*module.split("."), ""][1]
    return {"cli": 3, "__main__": 3, "formats": 2, "interop": 2, "_core": 0}.get(part, 1)


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pyctsim"):
                for alias in node.names:
                    assert layer(f"{node.module}.{alias.name}") <= layer(module), module
