"""Splits a cell after each run that it keeps in a variable, so that a later error does not lose the run."""

import re

# Comments, strings and characters, whose brackets and semicolons do not count.
TEXT = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\bb?r(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL
)
KEEPS_A_RUN = re.compile(r"(?:^|[;}\n])\s*let\s[^;]*?=.*\.(?:run|sweep)\s*\(", re.DOTALL)
# What the statements before it may need, though it comes after them.
ITEM = re.compile(
    r"\b(?:use|fn|struct|enum|const|static|impl|trait|type|mod|macro_rules)\b|^\s*:\w", re.MULTILINE
)
# What may bind a borrow, which evcxr cannot keep from one part to the next.
BORROWS = re.compile(r"=\s*&|\.(?:iter|iter_mut|chars|lines|windows|chunks|split|as_\w+)\s*\(")


def split_after_runs(cell: str) -> list[str]:
    """The parts of a cell, which stays whole where they might not compile alone.

    Each starts with the line breaks of those before it, so that an error names the right line.
    """
    code = TEXT.sub(lambda text: re.sub(r"[^\n]", " ", text[0]), cell)
    starts, statement, depth = [0], 0, 0
    for at, sign in enumerate(code):
        depth += (sign in "([{") - (sign in ")]}")
        if sign != ";" or depth != 0:
            continue
        own, rest = code[statement:at], code[at + 1 :]
        statement = at + 1
        if KEEPS_A_RUN.search(own) and "?" in rest and not ITEM.search(rest):
            starts.append(statement)
        elif re.search(r"\blet\b", own) and BORROWS.search(own) and ".collect" not in own:
            break
    ends = [*starts[1:], len(cell)]
    return ["\n" * cell.count("\n", 0, start) + cell[start:end] for start, end in zip(starts, ends)]
