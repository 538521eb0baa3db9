"""Where the notebooks' kernel splits a cell."""

import runpy
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parents[2] / "notebooks/kernel/cell_parts.py"
split_after_runs = runpy.run_path(str(SOURCE))["split_after_runs"]


def test_a_cell_is_split_after_each_kept_run_and_keeps_its_line_numbers():
    first = "use a::*;\nlet one = base.line(\"(;\", ';') // );\n    .run()?;"
    second = "\nlet two = base.sweep([0.5; 2], |it| { it.beta(); it })?;"
    last = "\none.cells()?"
    assert split_after_runs(first + second + last) == [first, "\n" * 2 + second, "\n" * 3 + last]


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "let run = base.run()?;\nrun // or run.cells()?",
        "base.run()?.save(path)?;\nother()?",
        "for base in all { let run = base.run()?; run.save(path)?; }",
        "let run = varied().run()?;\nfn varied() -> Simulation { base() }\nrun.cells()?",
        "let rates = all.iter();\nlet run = base.run()?;\nsum(rates)?",
        'let text = r#"";let run = base.run()?;"#;\nparse(text)?',
    ],
)
def test_other_cells_stay_whole(cell):
    assert split_after_runs(cell) == [cell]
