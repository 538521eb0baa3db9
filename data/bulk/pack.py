"""Packs tables of levels, lines and recombination into the files that the library embeds.

    python data/bulk/pack.py RATES.csv FOLDER...

Each folder has `levels.csv.xz` (z, charge, energy_per_cm, weight, and optionally measured) and
`lines.csv.xz` (z, charge, lower, upper, f). The rates have z, charge, radiative, dielectronic and unified,
from 10^3.5 K on in steps of 0.1 dex. See ../README.md for the sources and the packed format.
"""

import csv
import gzip
import lzma
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).parent
# An oscillator strength is stored as a whole number of steps below the greatest, in log10 f.
GREATEST_LOG_F = 2
STEPS_PER_DECADE = 1000

Ion = tuple[int, int]


def rows(path: Path) -> Iterator[tuple[Ion, dict[str, str]]]:
    with lzma.open(path, "rt") as file:
        for row in csv.DictReader(file):
            yield (int(row["z"]), int(row["charge"])), row


def byte_planes(numbers: list[int]) -> bytes:
    """The low bytes of 16-bit numbers and then their high bytes, which packs better than pairs."""
    return bytes(number & 255 for number in numbers) + bytes(number >> 8 for number in numbers)


def pack_recombination(path: Path) -> None:
    totals: dict[str, list[str]] = defaultdict(list)
    with path.open() as file:
        for row in csv.DictReader(file):
            total = float(row["unified"] or float(row["radiative"]) + float(row["dielectronic"]))
            totals[f"{row['z']},{row['charge']}"].append(f"{total:.3g}")
    table = ["z,charge,cm3_per_s", *(f"{ion},{' '.join(rates)}" for ion, rates in totals.items())]
    (HERE / "recombination.csv").write_text("\n".join(table) + "\n")


def pack_lines(folders: list[Path]) -> None:
    levels: dict[Ion, list[dict[str, str]]] = defaultdict(list)
    lines: dict[tuple[Ion, int], list[tuple[int, float]]] = defaultdict(list)
    for folder in folders:
        for ion, row in rows(folder / "levels.csv.xz"):
            levels[ion].append(row)
        for ion, row in rows(folder / "lines.csv.xz"):
            lines[ion, int(row["lower"])].append((int(row["upper"]), float(row["f"])))

    table, steps, strengths = ["z,charge,energy_per_cm,weight,measured,lines"], [], []
    for ion in sorted(levels):
        for lower, level in enumerate(levels[ion]):
            upward, last = sorted(lines[ion, lower]), lower
            fields = [*ion, level["energy_per_cm"], level["weight"], level.get("measured", ""), len(upward)]
            table.append(",".join(map(str, fields)))
            for upper, f in upward:
                steps.append(upper - last)
                strengths.append(round(STEPS_PER_DECADE * (GREATEST_LOG_F - math.log10(f))))
                last = upper
    (HERE / "levels.csv.gz").write_bytes(gzip.compress(("\n".join(table) + "\n").encode(), mtime=0))
    (HERE / "lines.bin.gz").write_bytes(gzip.compress(byte_planes(steps) + byte_planes(strengths), mtime=0))
    print(f"{len(table) - 1} levels and {len(steps)} lines of {len(levels)} ions")


if __name__ == "__main__":
    pack_recombination(Path(sys.argv[1]))
    pack_lines([Path(argument) for argument in sys.argv[2:]])
