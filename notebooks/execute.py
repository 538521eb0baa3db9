"""Executes notebooks in the Rust kernel, for `notebooks/open --check` and `--update`."""

import argparse
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode

CELL_SECONDS = 3600
START_SECONDS = 600
# How windlight shows a value that it could not build or draw.
ERROR_NOTICE = re.compile(r'(?:<b>Error:</b>|alt="Nothing to draw:)([^<"]*)')


class CellFailure(Exception):
    """A cell that did not compile, run or draw."""


def check_cell(cell: NotebookNode) -> None:
    """A cell must end with a value, and that must not be a notice that there is nothing to show."""
    if errors := [output.evalue for output in cell.outputs if output.output_type == "error"]:
        printed = "".join(output.get("text", "") for output in cell.outputs)
        raise CellFailure(f"{cell.source}\n\n{printed}This cell failed: {'; '.join(errors)}")
    values = [output.data for output in cell.outputs if output.output_type == "execute_result"]
    if not values:
        printed = "".join(output.get("text", "") for output in cell.outputs)
        raise CellFailure(f"{cell.source}\n\nThis cell did not end with a value to show.\n{printed}")
    for value in values:
        if notice := ERROR_NOTICE.search(value.get("text/html", "")):
            raise CellFailure(f"{cell.source}\n\nThis cell shows an error:{notice[1]}")


def execute(path: Path) -> NotebookNode:
    notebook: NotebookNode = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        kernel_name="windlight",
        timeout=CELL_SECONDS,
        startup_timeout=START_SECONDS,
        record_timing=False,
        allow_errors=True,
    )
    started = time.monotonic()
    print(f"{path.name}, seconds from the kernel's start to the end of each cell:", end="", flush=True)
    with client.setup_kernel(cwd=path.parent, stdout=subprocess.DEVNULL):
        for index, cell in enumerate(notebook.cells):
            if cell.cell_type == "code":
                client.execute_cell(cell, index, execution_count=client.code_cells_executed + 1)
                check_cell(cell)
                print(f" {time.monotonic() - started:.0f}", end="", flush=True)
    print(flush=True)
    return notebook


def execute_with_second_start(path: Path) -> NotebookNode:
    """Another process may take one of the kernel's ports just after Jupyter has chosen it."""
    try:
        return execute(path)
    except RuntimeError as failure:
        if "before replying to kernel_info" not in str(failure):
            raise
        return execute(path)


def store(notebook: NotebookNode, path: Path) -> None:
    """Writes the notebook with its values, and without the compiler's and the runs' progress."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [
                output
                for output in cell.outputs
                if output.get("name") != "stderr" and output.output_type != "display_data"
            ]
    notebook.metadata.kernelspec.update(name="windlight", display_name="Rust (windlight)")
    draft = path.with_suffix(".draft")
    nbformat.write(notebook, draft)
    draft.replace(path)


def main() -> int:
    parser = argparse.ArgumentParser(prog="notebooks/open")
    mode = parser.add_mutually_exclusive_group(required=True)
    mode.add_argument("--check", action="store_true")
    mode.add_argument("--update", action="store_true")
    parser.add_argument("files", nargs="*", type=Path)
    arguments = parser.parse_args()
    if arguments.update:
        # Stored outputs show only what every reader can make again.
        os.environ.pop("WINDLIGHT_REFERENCE_DATA", None)

    failed = []
    for path in arguments.files or sorted(Path(__file__).parent.glob("*.ipynb")):
        try:
            notebook = execute_with_second_start(path.resolve())
        except (CellFailure, RuntimeError, OSError) as failure:
            print(f"\n{failure}", flush=True)
            failed.append(path.name)
            continue
        if arguments.update:
            store(notebook, path)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
