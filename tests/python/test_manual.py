"""The manual's Rust examples compile. The blocks of a page follow one another in one function."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

CLONE = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^ *```rust\b.*\n((?:.*\n)*?) *```", re.MULTILINE)
PAGES = [
    page
    for page in [CLONE / "README.md", *sorted(CLONE.glob("docs/*.md"))]
    if "```rust" in page.read_text("utf-8")
]
OPENING = "use windlight::prelude::*; pub fn page() -> Result<(), Box<dyn std::error::Error>> {"


def program(page):
    """Each line of code keeps its number, so that the compiler's messages point into the page."""
    blocks, code = list(BLOCK.finditer(page)), OPENING
    assert len(blocks) == page.count("```rust") > 0
    for block in blocks:
        code += "\n" * (page.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code + "Ok(()) }\n"


@pytest.fixture(scope="module")
def errors_of(tmp_path_factory):
    """Checks a page against the library's metadata, so nothing is optimised or linked."""
    if not shutil.which("cargo"):
        pytest.skip("needs cargo")
    check = ["cargo", "check", "--locked", "--lib", "--message-format", "json-render-diagnostics"]
    messages = map(json.loads, subprocess.check_output(check, cwd=CLONE).splitlines())
    crates = [message for message in messages if message["reason"] == "compiler-artifact"]
    [library] = next(crate["filenames"] for crate in crates if crate["target"]["name"] == "windlight")
    folders = {Path(file).parent for crate in crates for file in crate["filenames"]}
    command = ["rustc", "--edition=2024", "--crate-type=lib", "--crate-name=page", "--emit=metadata"]
    command += [f"--extern=windlight={library}", *(f"-Ldependency={folder}" for folder in folders)]
    command += ["-Dwarnings", "-Aunused-variables", "-Aunused-imports"]
    scratch = tmp_path_factory.mktemp("manual")

    def errors(name, page):
        (scratch / name).write_text(program(page), "utf-8")
        result = subprocess.run(
            [*command, "--out-dir", scratch, scratch / name], cwd=CLONE, capture_output=True, text=True
        )
        return result.stderr or result.returncode

    return errors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_compile(errors_of, page):
    errors = errors_of(page.name, page.read_text("utf-8"))
    assert not errors, errors


def test_a_broken_example_fails_at_its_line(errors_of):
    page = "# Title\n```rust\nlet base = Simulation::example()?;\n```\nText\n```rust\nbase.absent();\n```\n"
    assert "broken.md:7:" in errors_of("broken.md", page)
    assert not errors_of("mended.md", page.replace("absent()", "run()?"))
