"""The launcher of the notebooks, on machines that are not like this one. Nothing is compiled."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

NOTEBOOKS = Path(__file__).resolve().parents[2] / "notebooks"


@pytest.fixture
def start():
    spec = importlib.util.spec_from_file_location("start", NOTEBOOKS / "kernel/start.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_its_python_has_the_syntax_of_3_9():
    paths = [*NOTEBOOKS.glob("*.py"), *NOTEBOOKS.glob("kernel/*.py")]
    assert paths and all(ast.parse(path.read_text(), feature_version=(3, 9)).body for path in paths)


@pytest.mark.parametrize("linked_in", ["deps", "build/windlight_notebook/0123abcd/out"])
def test_a_second_kernel_finds_the_library_in_either_layout_of_cargo(start, linked_in, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    debug = Path("target", start.rustc_print("host-tuple"), "debug")
    for place in [debug / linked_in, debug]:
        (tmp_path / "kernels/7" / place).mkdir(parents=True, exist_ok=True)
        (tmp_path / "kernels/7" / place / "libwindlight_notebook.so").write_text("built")
    folder = start.prepare(tmp_path)
    search = os.environ["DYLD_FALLBACK_LIBRARY_PATH" if sys.platform == "darwin" else "LD_LIBRARY_PATH"]
    assert folder.name == "0" and str(folder / debug) in search.split(os.pathsep)
    assert (folder / debug / "libwindlight_notebook.so").read_text() == "built"


def test_an_old_python_is_named_and_a_newer_one_replaces_its_environment(tmp_path):
    tools, old_environment = tmp_path / "bin", tmp_path / "windlight/jupyter/bin"
    tools.mkdir()
    for name in ["bash", "dirname"]:
        (tools / name).symlink_to(shutil.which(name))
    old_environment.mkdir(parents=True)

    def script(path, text):
        path.write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)

    def messages():
        environment = {"PATH": str(tools), "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
        return subprocess.run([NOTEBOOKS / "open"], env=environment, capture_output=True, text=True).stderr

    script(tools / "cargo", "exit 0")
    for path in [tools / "python3", old_environment / "python"]:
        script(path, 'case "$*" in *version_info*) exit 1;; esac')
    assert "Python 3.9 or later" in messages()
    script(tools / "python3.12", 'case "$*" in *venv*) echo "3.12 $*" >&2; exit 1;; esac')
    assert f"3.12 -m venv --clear {old_environment.parent}" in messages()
