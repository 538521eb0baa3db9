"""Starts the evcxr kernel in a build folder that outlives it, so that nothing is compiled twice.

evcxr's own `:cache` is no substitute: it leaves out a crate that is given by its path.
"""

import fcntl
import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

CLONE = Path(__file__).resolve().parent.parent

# evcxr empties its lock file as it starts. This runs after that, and before the first `:dep`.
# It also uses up the first `?`: a cell that brings one in on its last line shows text for a plot.
PRELUDE = """\
std::fs::copy(
    std::env::var("WINDLIGHT_LOCK_FILE")?,
    std::env::var("EVCXR_TMPDIR")? + "/Cargo.lock",
)?;
"""


def install(cache: Path) -> None:
    """Tells the Jupyter in `cache` to start its Rust kernels through this file."""
    folder = cache / "jupyter/share/jupyter/kernels/rust"
    folder.mkdir(parents=True, exist_ok=True)
    spec = {
        "argv": [sys.executable, str(Path(__file__).resolve()), "start", str(cache), "{connection_file}"],
        "display_name": "Rust",
        "language": "rust",
        "interrupt_mode": "message",
    }
    (folder / "kernel.json").write_text(json.dumps(spec, indent=2))


def claim_folder(kernels: Path) -> Path:
    """The first build folder that no running kernel holds. It is ours until this process ends."""
    for number in itertools.count():
        folder = kernels / str(number)
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / "in-use", os.O_CREAT | os.O_WRONLY)
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            os.close(lock)
            continue
        os.set_inheritable(lock, True)
        return folder
    raise AssertionError("the count is endless")


def prepare(folder: Path, first: Path) -> None:
    """Gives a new folder what the first one has compiled, and removes what no kernel will use again."""
    if not (folder / "target").exists() and (first / "target").exists():
        try:
            shutil.copytree(first / "target", folder / "target", ignore=shutil.ignore_patterns("incremental"))
        except shutil.Error:
            # The first kernel was compiling, and a file went away. Cargo builds whatever is missing.
            pass
    stale = list(folder.glob("target/*/debug/**/libcode_*"))
    last_clone = folder / "clone"
    if last_clone.exists() and last_clone.read_text() != str(CLONE):
        stale += folder.glob("target/*/debug/*/*windlight-*")
    for path in stale:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    last_clone.write_text(str(CLONE))


def start(cache: Path, connection_file: str) -> None:
    folder = claim_folder(cache / "kernels")
    prepare(folder, cache / "kernels/0")
    (folder / "prelude.rs").write_text(PRELUDE)
    os.environ.update(
        EVCXR_TMPDIR=str(folder),
        EVCXR_CONFIG_DIR=str(folder),
        WINDLIGHT_LOCK_FILE=str(CLONE / "Cargo.lock"),
    )
    # A cell finds the standard library by a relative path, which holds only from a temporary folder.
    search_path = "DYLD_FALLBACK_LIBRARY_PATH" if sys.platform == "darwin" else "LD_LIBRARY_PATH"
    standard = subprocess.check_output(["rustc", "--print", "target-libdir"], text=True).strip()
    os.environ[search_path] = os.pathsep.join(filter(None, [standard, os.environ.get(search_path)]))
    # evcxr would write its own kernel.json over the one that it finds there.
    os.environ["JUPYTER_PATH"] = str(folder)
    os.execvp("evcxr_jupyter", ["evcxr_jupyter", "--control_file", connection_file])


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["install", cache]:
            install(Path(cache))
        case ["start", cache, connection_file]:
            start(Path(cache), connection_file)
        case _:
            sys.exit("run notebooks/open, which calls this file")
