"""Starts evcxr with windlight loaded, in a build folder that outlives it, so that nothing is compiled twice.

evcxr's own `:cache` is no substitute: it leaves out a crate that is given by its path.
"""

import fcntl
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import traceback
from pathlib import Path

HERE = Path(__file__).resolve().parent
CLONE = HERE.parent.parent

DEPENDENCIES = [
    f"windlight = {{ path = {json.dumps(str(CLONE), ensure_ascii=False)} }}",
    f'windlight_notebook = {{ path = {json.dumps(str(HERE), ensure_ascii=False)}, features = ["lazy"] }}',
]
MANIFEST = '[package]\nname = "ctx"\nedition = "2024"\n[lib]\npath = "src/lib.rs"\n[dependencies]\n'
# This uses up the first `?`: a cell that brings one in on its last line shows text for a plot.
INIT = ":linker system\nOk::<(), String>(())?;"
# At level 1 a cell reuses Polars' compiled generics. At 2, a join takes half a minute to compile.
PRELUDE = [":opt 1", *(f":dep {crate}" for crate in DEPENDENCIES), "use windlight_notebook::eprintln;"]


def rustc_print(what: str) -> str:
    return subprocess.check_output(["rustc", "--print", what], text=True).strip()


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


def refresh(target: Path) -> None:
    """Takes over the newest build of any kernel, and removes what this one cannot use."""
    libraries = target.parent.parent.glob("*/target/*/debug/libwindlight_notebook.*")
    times = {library.parents[2]: library.stat().st_mtime for library in libraries}
    if times and times.get(target, 0) < max(times.values()):
        shutil.rmtree(target, ignore_errors=True)
        # If the other kernel is compiling, a file may go away. Cargo builds whatever is missing.
        subprocess.run(["cp", "-a", max(times, key=times.__getitem__), target], stderr=subprocess.DEVNULL)
    stale = list(target.glob("*/debug/libcode_*"))
    last_clone = target / "clone"
    if last_clone.exists() and last_clone.read_text() != str(CLONE):
        stale += target.glob("*/debug/*/*windlight*")
    for path in stale:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    target.mkdir(exist_ok=True)
    last_clone.write_text(str(CLONE))


def link(path: Path, destination: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(destination)


def prepare(cache: Path) -> Path:
    """Claims a build folder, and sets the environment in which evcxr and our `cargo` work there."""
    cargo_home = os.environ.get("CARGO_HOME", str(Path.home() / ".cargo"))
    os.environ["PATH"] += f"{os.pathsep}{cargo_home}/bin"
    folder = claim_folder(cache / "kernels")
    refresh(folder / "target")
    link(folder / "bin", HERE / "bin")
    sysroot = Path(rustc_print("sysroot"))
    for crate in ["core", "alloc", "std"]:
        link(folder / "library" / crate, sysroot / "lib/rustlib/src/rust/library" / crate)
    # A cell finds these libraries by relative paths. That to the standard library holds only from a temporary
    # folder, and that to windlight only in cargo's old layout, where a cell is linked in `debug/deps`.
    libraries = [rustc_print("target-libdir"), str(folder / "target" / rustc_print("host-tuple") / "debug")]
    search = "DYLD_FALLBACK_LIBRARY_PATH" if sys.platform == "darwin" else "LD_LIBRARY_PATH"
    os.environ[search] = os.pathsep.join(filter(None, [*libraries, os.environ.get(search)]))
    os.environ.update(
        WINDLIGHT_CLONE=str(CLONE),
        WINDLIGHT_PYTHON=sys.executable,
        WINDLIGHT_CARGO_HOME=cargo_home,
        WINDLIGHT_PATH=os.environ["PATH"],
        # evcxr finds our `cargo` by the first of these, and rust-analyzer by the second.
        PATH=f"{folder}/bin{os.pathsep}{os.environ['PATH']}",
        CARGO_HOME=str(folder),
        RUSTC=str(sysroot / "bin/rustc"),
        RUST_SRC_PATH=str(folder / "library"),
        EVCXR_TMPDIR=str(folder),
        EVCXR_CONFIG_DIR=str(folder),
        # evcxr would write its own kernel.json over the one that it finds there.
        JUPYTER_PATH=str(folder),
    )
    return folder


def build(cache: Path) -> int:
    """Compiles windlight just as the kernel would, but with cargo's progress in the terminal."""
    folder = prepare(cache)
    (folder / "src").mkdir(exist_ok=True)
    (folder / "src/lib.rs").write_text("")
    (folder / "Cargo.toml").write_text(MANIFEST + "\n".join(DEPENDENCIES))
    shutil.copyfile(CLONE / "Cargo.lock", folder / "Cargo.lock")
    os.environ.update(RUSTFLAGS="-Cprefer-dynamic", CARGO_TARGET_DIR="target", CARGO_BUILD_BUILD_DIR="target")
    return subprocess.call(["cargo", "build", "--target", rustc_print("host-tuple")], cwd=folder)


def start(cache: Path, evcxr: str, connection_file: str) -> None:
    folder = prepare(cache)
    (folder / "init.evcxr").write_text(INIT)
    (folder / "prelude.rs").write_text("\n".join(PRELUDE))
    # Only this needs Jupyter's own packages.
    from relay import Relay, write_inner_connection

    inner_file, kernel = folder / "connection.json", os.getpid()
    write_inner_connection(Path(connection_file), inner_file)
    # evcxr keeps this process, which is the one that Jupyter watches, and the lock on the folder.
    if os.fork():
        os.execv(evcxr, [evcxr, "--control_file", str(inner_file)])
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        Relay(Path(connection_file), inner_file).serve(kernel)
    except Exception:
        # A kernel that ends is noticed, and one that never answers is not.
        traceback.print_exc()
        os.kill(kernel, signal.SIGTERM)
    finally:
        os._exit(0)


def register(cache: str, evcxr: str, jupyter_data: Path) -> None:
    """Tells the Jupyter that reads `jupyter_data` to start a kernel through this file."""
    folder = jupyter_data / "kernels/windlight"
    folder.mkdir(parents=True, exist_ok=True)
    spec = {
        "argv": [sys.executable, str(HERE / "start.py"), "start", cache, evcxr, "{connection_file}"],
        "display_name": "Rust (windlight)",
        "language": "rust",
        "interrupt_mode": "message",
    }
    (folder / "kernel.draft").write_text(json.dumps(spec, indent=2))
    (folder / "kernel.draft").replace(folder / "kernel.json")


if __name__ == "__main__":
    action, *words = sys.argv[1:] or [""]
    if action == "build" and len(words) == 1:
        sys.exit(build(Path(words[0])))
    elif action == "start" and len(words) == 3:
        start(Path(words[0]), words[1], words[2])
    elif action == "register" and len(words) == 3:
        register(words[0], words[1], Path(words[2]))
    else:
        sys.exit("run notebooks/open, which calls this file")
