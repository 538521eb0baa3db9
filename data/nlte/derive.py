"""Derives the model atoms and the rate tables from the data that come with Cloudy.

    python data/nlte/derive.py cloudy/data

See ../README.md for the sources.
"""

import csv
import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
NUMBERS = {"c": 6, "n": 7, "o": 8, "si": 14, "p": 15, "s": 16}
# The atomic numbers of the elements that only the bulk lines have.
FURTHER_ELEMENTS = [10, 11, 12, 13, 17, 18, 19, 20, 24, 25, 26, 28]
# The most levels of each ion. A term that this would cut in two is kept whole.
SIZES = {
    "c": {1: 26, 2: 30, 3: 46, 4: 24},
    "n": {1: 20, 2: 40, 3: 50, 4: 29, 5: 24},
    "o": {1: 15, 2: 36, 3: 50, 4: 62, 5: 36, 6: 24},
    "si": {2: 22, 3: 34, 4: 24},
    "p": {4: 19, 5: 16},
    "s": {3: 26, 4: 36, 5: 20, 6: 24},
}
TEMPERATURES = [10 ** (3.5 + 0.5 * step) for step in range(6)]
HYDROGEN_TEMPERATURES = [11604.5 * energy for energy in (0.5, 1, 3, 5, 10, 15, 20, 25)]
RYDBERG_KELVIN = 157887.5
# A level whose decays are slower than this, in 1/s, is metastable or lacks its lines.
ALLOWED = 1e5
# A line is kept if it takes this share of its upper level's decays, or has this gf.
LEAST_BRANCH, LEAST_GF = 2e-3, 2e-2
LEAST_COLLISIONS = 0.02
# These ions take all their collision strengths from CHIANTI.
WITHOUT_STOUT_COLLISIONS = {"n_4", "si_3", "s_5"}
# These take CHIANTI's decay rates where it has them, since some of Stout's are off by 20% to 70%.
WITH_CHIANTI_DECAYS = {"c_3", "si_2"}
# Lines from the ground term up to this wavenumber have Morton's f in ../lines.csv.
LYMAN_EDGE = 109678.8
# The ionisation energy of He II, in 1/cm.
HELIUM_EDGE = 438908.9
SHELL_MOMENTA = [0, 0, 1, 0, 1, 2, 0]

Rows = list[Sequence[object]]
Pair = tuple[int, int]
Strengths = dict[Pair, list[float]]


@dataclass
class Level:
    index: int  # in its source
    energy: float  # 1/cm
    weight: int
    orbitals: str
    parent: str
    term: str
    measured: bool = True

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.orbitals, self.parent and f"({self.parent})", self.term]))


def occupation(orbitals: str) -> Counter[str]:
    return Counter({name: int(count or 1) for name, count in re.findall(r"(\d[spdfgh])(\d*)", orbitals)})


def level_of(index: int, energy: float, weight: int, label: str, z: int) -> Level:
    """Takes apart labels like '2s.2p.(3P*).3s 4P*1/2', '3s2.3p2(3P)' and '2S1 4S1 (3)0( 1.0)'."""
    if numbered := re.fullmatch(r"(.*)\((\d)\)(\d)\(.*", label):
        orbitals, terms = numbered[1].lower(), [numbered[2] + "SPDFGHIKL"[int(numbered[3])]]
    else:
        terms = re.findall(r"\d[SPDFGH]", label)
        orbitals = re.sub(r"\(.*?\)|\d[SPDFGH].*", " ", label)
    closed = {"1s"} | ({"2s", "2p"} if z > 10 else set())
    parts = [(name, count) for name, count in occupation(orbitals).items() if name not in closed]
    orbitals = " ".join(name + (str(count) if count > 1 else "") for name, count in parts)
    parent = terms[0] if len(terms) > 1 else ""
    return Level(index, energy, weight, orbitals, parent, terms[-1] if terms else "")


def stout_rows(path: Path) -> Iterator[str]:
    for row in path.read_text().splitlines()[1:] if path.exists() else []:
        if row.startswith("*"):
            return
        if row.strip() and not row.startswith("#"):
            yield row


def stout_levels(stem: Path, z: int) -> list[Level]:
    levels = []
    for row in stout_rows(stem.with_suffix(".nrg")):
        index, energy, weight = row.split()[:3]
        level = level_of(int(index), float(energy), round(float(weight)), row.split('"')[1], z)
        # Computed energies come with four decimals, or with none among measured ones that have three.
        decimals = len(energy.partition(".")[2])
        level.measured = decimals < 4 and (decimals > 0 or stem.name != "si_3") or level.energy == 0
        levels.append(level)
    return levels


def chianti_rows(path: Path) -> Iterator[str]:
    for row in path.read_text().splitlines() if path.exists() else []:
        if row.split()[:1] == ["-1"]:
            return
        yield row


def chianti_levels(stem: Path, z: int) -> list[Level]:
    levels = []
    for row in chianti_rows(stem.with_suffix(".elvlc")):
        found = re.match(r" *(\d+) +\d+(.*?) (\d) +\d +([A-Z]) +[\d.]+ +(\d+) +([\d.]+) +\S+ +([\d.]+)", row)
        if found is None:
            raise ValueError(f"{stem}: {row}")
        index, label, spin, momentum, weight, measured, computed = found.groups()
        energy = float(measured) or float(computed)
        levels.append(level_of(int(index), energy, int(weight), f"{label} {spin}{momentum}", z))
        levels[-1].measured = energy == float(measured)
    return levels


def interpolated(xs: Sequence[float], ys: Sequence[float], x: float) -> float:
    """Linear, and constant beyond the ends."""
    above = min(max(sum(known <= x for known in xs), 1), len(xs) - 1)
    share = min(max((x - xs[above - 1]) / (xs[above] - xs[above - 1]), 0), 1)
    return ys[above - 1] + (ys[above] - ys[above - 1]) * share


def resampled(temperatures: Sequence[float], values: Sequence[float]) -> list[float]:
    if len(values) == 1:
        return [values[0]] * len(TEMPERATURES)
    return [interpolated([math.log(t) for t in temperatures], values, math.log(t)) for t in TEMPERATURES]


def stout_collisions(stem: Path) -> Strengths:
    strengths: Strengths = {}
    temperatures: list[float] = []
    for words in map(str.split, stout_rows(stem.with_suffix(".coll"))):
        if words[0] == "TEMP":
            temperatures = [float(word) for word in words[1:]]
        elif words[:2] == ["CS", "ELECTRON"]:
            values = [float(word) for word in words[4 : 4 + len(temperatures)]]
            strengths[int(words[2]), int(words[3])] = resampled(temperatures, values)
    return strengths


def chianti_collisions(stem: Path) -> Strengths:
    """Undoes the scaling of Burgess & Tully (1992)."""
    strengths: Strengths = {}
    for row in chianti_rows(stem.with_suffix(".splups")):
        lower, upper, kind = (int(row[start : start + 3]) for start in (6, 9, 12))
        if kind > 4:  # only within the ground term of O I
            continue
        _, gap, c, *knots = (float(row[start : start + 10]) for start in range(15, len(row.rstrip()), 10))
        values = []
        for energy in (t / (gap * RYDBERG_KELVIN) for t in TEMPERATURES):
            x = 1 - math.log(c) / math.log(energy + c) if kind in (1, 4) else energy / (energy + c)
            factor = [math.log(energy + math.e), 1, 1 / (energy + 1), math.log(energy + c)][kind - 1]
            places = [knot / (len(knots) - 1) for knot in range(len(knots))]
            values.append(max(factor * interpolated(places, knots, x), 0))
        strengths[lower, upper] = values
    return strengths


def between_terms(strengths: Strengths, first_of_term: Callable[[int], int | None]) -> Strengths:
    """Sums collision strengths over the levels of each term, which its first level stands for."""
    sums: Strengths = defaultdict(lambda: [0.0] * len(TEMPERATURES))
    for pair, values in strengths.items():
        a, b = map(first_of_term, pair)
        if a is not None and b is not None and a != b:
            key = (min(a, b), max(a, b))
            sums[key] = [total + value for total, value in zip(sums[key], values, strict=True)]
    return dict(sums)


def hydrogenic_gf(low: tuple[int, int], high: tuple[int, int]) -> float:
    """Between two sublevels (n, l) of a hydrogenic ion, from the integral over their radial functions."""

    def series(n: int, momentum: int) -> list[tuple[int, float]]:
        degree = n - momentum - 1
        norm = math.sqrt((2 / n) ** 3 * math.factorial(degree) / (2 * n * math.factorial(n + momentum)))
        orders = range(degree + 1)
        terms = [(-1) ** k * math.comb(n + momentum, degree - k) / math.factorial(k) for k in orders]
        return [(momentum + k, norm * terms[k] * (2 / n) ** (momentum + k)) for k in orders]

    decay = 1 / low[0] + 1 / high[0]
    terms = ((p + q + 3, a * b) for p, a in series(*low) for q, b in series(*high))
    dipole: float = sum(factor * math.factorial(power) / decay ** (power + 1) for power, factor in terms)
    return 2 / 3 * (1 / low[0] ** 2 - 1 / high[0] ** 2) * max(low[1], high[1]) * dipole**2


def hydrogenic_decays(levels: list[Level]) -> Iterator[tuple[Pair, float]]:
    """The lines of the f and g levels of a lithium-like ion, whose electron stays outside the core."""
    single = [(level, (int(level.orbitals[0]), "spdfgh".index(level.orbitals[1]))) for level in levels]
    for low, first in single:
        for high, second in single:
            if first[0] < second[0] and abs(first[1] - second[1]) == 1 and max(first[1], second[1]) >= 3:
                momentum = min(first[1], second[1])
                weights = (low.weight, high.weight) if first[1] < second[1] else (high.weight, low.weight)
                share = {
                    (2 * momentum, 2 * momentum + 2): momentum / (2 * momentum + 1),
                    (2 * momentum + 2, 2 * momentum + 2): 1 / ((2 * momentum + 1) * (2 * momentum + 3)),
                    (2 * momentum + 2, 2 * momentum + 4): (momentum + 2) / (2 * momentum + 3),
                }.get(weights, 0)
                gf = share * hydrogenic_gf(first, second)
                yield (low.index, high.index), gf * (high.energy - low.energy) ** 2 / (1.49919 * high.weight)


def chosen(levels: list[Level], decays: dict[Pair, float], size: int) -> list[Level]:
    """The lowest terms, without those high ones whose decays the source lacks."""
    levels = sorted(levels, key=lambda level: level.energy)
    labels = {level.label for level in levels[:size]}
    levels = [level for level in levels[: size + 8] if level.label in labels]
    kept: list[Level] = []
    for label in dict.fromkeys(level.label for level in levels):
        term = [level for level in levels if level.label == label]
        fastest = max((decays.get((a.index, b.index), 0) for a in kept for b in term), default=0)
        if fastest > ALLOWED or len(kept) < 10 and term[0].orbitals[0] == levels[0].orbitals[0]:
            kept += term
    return sorted(kept, key=lambda level: level.energy)


def edge_kind(level: Level, levels: list[Level]) -> str:
    """Whether losing one electron leaves the ground term of the next ion, and by which cross-section."""
    if level.orbitals == levels[0].orbitals:
        return "ground" if level.term == levels[0].term else "configuration"
    core = occupation(levels[0].orbitals)
    core[list(core)[-1]] -= 1

    def has_core(other: Level) -> bool:
        return not core - occupation(other.orbitals)

    parent = next((other.parent for other in levels if other.parent and has_core(other)), "")
    return "outer" if has_core(level) and level.parent in ("", parent) else ""


def twin(other: Level, levels: list[Level]) -> Level | None:
    """The same level in another source."""
    alike = [x for x in levels if x.term == other.term and x.weight == other.weight]
    nearest = min(alike, key=lambda level: abs(level.energy - other.energy), default=None)
    return nearest if nearest and abs(nearest.energy - other.energy) < 0.01 * other.energy + 50 else None


def resonance_lines(z: int, charge: int) -> list[tuple[float, float, float]]:
    """The two energies and gf of the lines in ../lines.csv that start in the ground term, above 912 A."""

    def rows(name: str) -> list[list[str]]:
        with (HERE.parent / name).open() as file:
            return [row[2:] for row in csv.reader(file) if row[:2] == [str(z), str(charge)]]

    levels = rows("levels.csv")
    lines = [(levels[int(lower)], levels[int(upper)], float(f)) for lower, upper, f in rows("lines.csv")]
    return [
        (float(low[0]), float(high[0]), float(low[1]) * f)
        for low, high, f in lines
        if low[-1] == levels[0][-1] and float(high[0]) < LYMAN_EDGE
    ]


def metal(data: Path, symbol: str, stage: int, tables: dict[str, Rows]) -> None:
    z, name = NUMBERS[symbol], f"{symbol}_{stage}"
    stout, chianti = (data / source / symbol / name / name for source in ("stout", "chianti"))
    decays: dict[Pair, float] = defaultdict(float)
    if stout.with_suffix(".nrg").exists():
        levels = stout_levels(stout, z)
        for words in map(str.split, stout_rows(stout.with_suffix(".tp"))):
            decays[int(words[1]), int(words[2])] += float(words[3])
    else:
        levels = chianti_levels(chianti, z)
        for row in chianti_rows(chianti.with_suffix(".wgfa")):
            decays[int(row[:5]), int(row[5:10])] += float(row[40:55])
    others = chianti_levels(chianti, z)
    if name in WITH_CHIANTI_DECAYS:
        same_level = {other.index: level.index for other in others if (level := twin(other, levels))}
        for row in chianti_rows(chianti.with_suffix(".wgfa")):
            if int(row[:5]) in same_level and int(row[5:10]) in same_level and float(row[40:55]) > ALLOWED:
                a, b = sorted(same_level[int(index)] for index in (row[:5], row[5:10]))
                decays[a, b] = float(row[40:55])
    if z - stage == 2:
        estimates = hydrogenic_decays(levels[: SIZES[symbol][stage]])
        decays |= {pair: rate for pair, rate in estimates if not decays.get(pair)}
    for (a, b), rate in list(decays.items()):
        decays[b, a] = rate
    levels = chosen(levels, decays, SIZES[symbol][stage])
    for other in others:
        if other.measured and (level := twin(other, levels)) and not level.measured:
            level.energy, level.measured = other.energy, True
    levels.sort(key=lambda level: level.energy)
    key = [z, stage - 1]
    tables["levels"] += [[*key, f"{x.energy:.2f}", x.weight, edge_kind(x, levels), x.label] for x in levels]

    resonances = resonance_lines(z, stage - 1)
    for upper, high in enumerate(levels):
        below = [(at, low) for at, low in enumerate(levels[:upper]) if low.label != high.label]
        total = sum(decays[low.index, high.index] for _, low in below)
        for lower, low in below:
            rate, gap = decays[low.index, high.index], high.energy - low.energy
            gf = 1.49919 * high.weight * rate / gap**2 if gap > 1 else 0
            same = (x[2] for x in resonances if abs(x[0] - low.energy) + abs(x[1] - high.energy) < 0.5)
            if gf == 0 and total == 0:  # the source lacks the intercombination line of P IV
                gf = next(same, 0)
                rate = gf * gap**2 / (1.49919 * high.weight)
            gf = gf and next(same, gf)
            if gf > LEAST_GF or gf > 0 and rate > max(LEAST_BRANCH * total, 1e-7):
                shown = int(low.measured and high.measured)
                tables["lines"].append([*key, lower, upper, f"{gf / low.weight:.4g}", shown])

    first = {level.label: at for at, level in reversed(list(enumerate(levels)))}
    twins = {other.index: first[level.label] for other in others if (level := twin(other, levels))}
    strengths = between_terms(chianti_collisions(chianti), twins.get)
    if name not in WITHOUT_STOUT_COLLISIONS:
        strengths |= between_terms(stout_collisions(stout), {x.index: first[x.label] for x in levels}.get)
    tables["collisions"] += collision_rows(key, strengths)


def collision_rows(key: list[int], strengths: Strengths) -> Rows:
    return [
        [*key, *pair, *(f"{value:.3g}" for value in values)]
        for pair, values in sorted(strengths.items())
        if max(values) > LEAST_COLLISIONS or pair[0] == 0
    ]


def hydrogen_collisions(data: Path) -> Rows:
    strengths: Strengths = {}
    for words in map(str.split, (data / "h_coll_str.dat").read_text().splitlines()[1:]):
        if len(words) == 12 and words[0].isdigit():
            upper, lower = (10 * int(words[at]) + int(words[at + 1]) for at in (0, 2))
            strengths[lower, upper] = resampled(HYDROGEN_TEMPERATURES, [float(word) for word in words[4:]])
    return collision_rows([1, 0], between_terms(strengths, lambda index: index // 10 - 1))


def ionised_helium_collisions(data: Path) -> Rows:
    """Those from the ground state. CHIANTI has only a part of the others."""
    stem = data / "chianti" / "he" / "he_2" / "he_2"
    levels = chianti_levels(stem, 2)
    places = {level.index: round((1 - level.energy / HELIUM_EDGE) ** -0.5) - 1 for level in levels}
    strengths = between_terms(chianti_collisions(stem), places.get)
    return collision_rows([2, 1], {pair: values for pair, values in strengths.items() if pair[0] == 0})


def helium_collisions(data: Path) -> Rows:
    with (HERE.parent / "levels.csv").open() as file:
        labels = [row["label"] for row in csv.DictReader(file) if (row["z"], row["charge"]) == ("2", "0")]
    places = {f"{label.split()[-2][0]} {label.split()[-1][:2]}": at for at, label in enumerate(labels)}
    strengths: Strengths = {}
    terms: dict[int, int | None] = {}
    temperatures = [10 ** (3.75 + 0.25 * step) for step in range(9)]
    for words in map(str.split, (data / "he1_cs.dat").read_text().splitlines()[1:]):
        if len(words) >= 17 and words[0].isdigit() and float(words[8]) > 0:
            pair = (int(words[0]), int(words[1]))
            terms |= {pair[0]: places.get(" ".join(words[2:4])), pair[1]: places.get(" ".join(words[5:7]))}
            strengths[pair] = resampled(temperatures, [float(word) for word in words[8:17]])
    return collision_rows([2, 0], between_terms(strengths, terms.get))


def numeric_rows(path: Path) -> list[list[float]]:
    rows = []
    for words in map(str.split, path.read_text().splitlines()):
        if len(words) > 3 and words[0].isdigit():
            rows.append([float(word) for word in words])
    return rows


def joined(values: Iterable[float]) -> str:
    return " ".join(f"{value:.4g}" for value in values)


def rates(data: Path) -> Rows:
    """For each ion: recombination to it from the ground level of the next, and its ionisation."""

    def from_ground(name: str) -> dict[Pair, list[list[float]]]:
        fits = defaultdict(list)
        for z, electrons, level, _, *fit in numeric_rows(data / name):
            if level == 1:
                fits[int(z), int(z - electrons) - 1].append(fit)
        return fits

    radiative, dielectronic = from_ground("badnell_rr.dat"), from_ground("badnell_dr.dat")
    rows: Rows = []
    for electrons, z, *fit in sorted(numeric_rows(data / "coll_ion.dat"), key=lambda row: (row[1], -row[0])):
        key = (int(z) + 1, int(z - electrons))
        # The files hold two fits for S II, and the first of each is taken.
        tabulated = dielectronic[key] or [[], []]
        fits = [fit, (radiative[key] or [[]])[0], tabulated[0], tabulated[len(tabulated) // 2]]
        rows.append([*key, *map(joined, fits)])
    return rows


def shells(data: Path, elements: Sequence[int]) -> Rows:
    yields = {tuple(row[:3]): row[4 : 4 + int(row[3])] for row in numeric_rows(data / "mewe_nelectron.dat")}
    inner_shells = [int(word) for word in (data / "phfit.dat").read_text().splitlines()[2].split()]
    of_shells = (data / "phfit.dat").read_text().split("-1 -1 -1")[0].splitlines()[4:]
    parsed = ([float(word) for word in row.split()] for row in of_shells)
    fits = (row for row in parsed if row[2] + 1 in elements)
    rows: Rows = []
    for shell, electrons, z, edge, *fit in sorted(fits, key=lambda row: (row[2], -row[1], row[0])):
        ejected = yields[z + 1, z - electrons + 1, shell + 1] if shell < inner_shells[int(electrons)] else []
        if fit[1] > 0:
            momentum = SHELL_MOMENTA[int(shell)]
            rows.append([int(z) + 1, int(z - electrons), f"{edge:g}", momentum, joined(fit), joined(ejected)])
    return rows


def main(data: Path) -> None:
    tables: dict[str, Rows] = {"levels": [], "lines": [], "rates": rates(data)}
    tables["shells"] = shells(data, list(NUMBERS.values()))
    tables["../bulk/shells"] = shells(data, FURTHER_ELEMENTS)
    tables["collisions"] = hydrogen_collisions(data) + helium_collisions(data)
    tables["collisions"] += ionised_helium_collisions(data)
    for symbol, stages in SIZES.items():
        for stage in stages:
            metal(data, symbol, stage, tables)
    headers = {
        "levels": "energy_per_cm weight edge label",
        "lines": "lower upper f measured",
        "collisions": "lower upper " + " ".join(f"log_T_{math.log10(t):.1f}" for t in TEMPERATURES),
        "rates": "ionisation radiative dielectronic_c dielectronic_K",
        "shells": "edge_eV l fit electrons_ejected",
        "../bulk/shells": "edge_eV l fit electrons_ejected",
    }
    for name, header in headers.items():
        with (HERE / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([["z", "charge", *header.split()], *tables[name]])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
