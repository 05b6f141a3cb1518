"""Count the wrong detections that things just outside the templates give, over many seeds.

    python experiments/validation/check_rivals.py KIND FIRST_SEED COUNT

emri      An EMRI with a light companion, at SNR 40, in two years.
dwarf     A Galactic binary of SNR 10 to 40, in 90 days.
outside   A binary of SNR 25 that is 5% to 25% lighter or heavier than the region, in 120 days.
pair      Two binaries of SNR 20 and 15, five bins apart, in 120 to 730 days. Every other seed has
          both at one sky position.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np
from scipy import integrate, interpolate
from whole_space import WholeSpace

from raysearch.conditioning.prepare import model_dataset
from raysearch.families.eccentric import amplitude_of
from raysearch.families.source import Source
from raysearch.families.template import COLUMNS, signal_of
from raysearch.jobs.local import LocalRunner
from raysearch.physics.constants import DAY, SOLAR_MASS, YEAR
from raysearch.physics.response import Track
from raysearch.pipeline.config import parse
from raysearch.pipeline.search import run_search
from raysearch.record.results import rows
from raysearch.sensitivity.harmonics import judged
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.reference import waveform
from raysearch.statistic.signals import inject
from raysearch.statistic.track import Remainder


@dataclass(frozen=True, eq=False)
class Tabulated:
    phase: interpolate.BSpline
    amplitude: interpolate.BSpline

    def track(self, t):
        f, fdot = (self.phase(t, order) / (2 * np.pi) for order in (1, 2))
        return Track(self.phase(t), f, fdot, self.amplitude(t))

    def time_at(self, _):
        return np.inf


def emri_harmonics(mass, ratio, f, e, spin, tilt):
    """The analytic kludge of Barack and Cutler (gr-qc/0310125), their equations 27 to 31."""
    mass, aligned = mass * SOLAR_MASS, spin * np.cos(tilt)

    def rates(_, state):
        x, e = 2 * np.pi * mass * state[0], state[1]
        u, e2, x23 = 1 - e**2, e**2, x ** (2 / 3)
        by_f = u * (1 + 73 / 24 * e2 + 37 / 96 * e2**2)
        by_f += x23 * (1273 / 336 - 2561 / 224 * e2 - 3885 / 128 * e2**2 - 13147 / 5376 * e2**3)
        by_f -= (
            x * aligned / u**0.5 * (73 / 12 + 1211 / 24 * e2 + 3143 / 96 * e2**2 + 65 / 64 * e2**3)
        )
        by_e = x23 / 840 * (133640 + 108984 * e2 - 25211 * e2**2)
        by_e -= (304 + 121 * e2) * u * (1 + 12 * x23) / 15
        by_e += x * aligned / u**0.5 * (1364 / 5 + 5032 / 15 * e2 + 263 / 10 * e2**2)
        advance = 3 * x23 / u * (1 + x23 / (4 * u) * (26 - 15 * e2)) - 6 * aligned * x / u**1.5
        return [
            9.6 / np.pi * ratio / mass**2 * x ** (11 / 3) / u**4.5 * by_f,
            e * ratio / mass * x ** (8 / 3) / u**3.5 * by_e,
            *(x / mass * np.array([1, advance, 2 * spin * x / u**1.5])),
        ]

    t = np.linspace(-DAY, 2.02 * YEAR, 80)
    start = [f, e, 0, 0, 0]
    solved = integrate.solve_ivp(rates, t[[0, -1]], start, "DOP853", t, rtol=1e-12, atol=1e-16)
    radial, e, anomaly, periastron, node = solved.y
    for n in range(1, 9):
        for m, share in (2, np.cos(tilt / 2) ** 4), (1, np.cos(tilt / 2) ** 2 * np.sin(tilt)):
            amplitude = share * amplitude_of(n, e) * (radial / f) ** (2 / 3)
            values = n * anomaly + 2 * periastron + m * node, amplitude
            yield Tabulated(*(interpolate.make_interp_spline(t, each, 5) for each in values))


def emri(rng, space):
    mass, ratio = np.exp(rng.uniform(np.log([5e5, 1e-7]), np.log([1.5e6, 8e-7])))
    orbit = rng.uniform([0.85, 0.1, 0.2, 0.2], [1.1, 0.45, 0.9, 0.8]) * [1e3 / mass, 1, 1, 1]
    harmonics, angles = (
        list(emri_harmonics(mass, ratio, *orbit)),
        Source("", 1, 1, **random_orientation(rng)).angles,
    )
    data = space.empty().redrawn(rng)
    parts = [waveform(data, harmonic, angles, 41) for harmonic in harmonics]
    powers = np.array([np.linalg.norm(y.values) ** 2 for y in parts])
    for y in parts:
        data.spectra[y.where] += 40 / powers.sum() ** 0.5 * y.values
    loud = [
        h for h, power in zip(harmonics, powers, strict=True) if 1600 * power > 50 * powers.sum()
    ]
    records = space.search(loud, data)
    wrong = sum(space.ranking.fap(rank) <= 0.01 for _, rank in judged(records, space.ranking))
    others = [len(record["signals"]) for record in records if "other_chirp" in record["flags"]]
    return wrong, bool(others), f"other chirps of {others} harmonics"


def search(rng, sources, days, chirp_mass, f_in):
    """The detections, and the flags of the loudest candidate."""
    data = model_dataset(days * DAY)
    seconds = data.settings.seconds(f_in[0])
    noisy = data.by_length[seconds].band(0, 0.1).redrawn(rng)
    for source, snr in sources:
        inject(noisy, source, snr)
    settings = {
        "tiles": {"chirp_mass": chirp_mass, "f_in": f_in},
        "background": {"realisations": 0},
    }
    config = parse(
        settings | {"calibration": {"trials": 0, "surrogates": 0}, "compute": {"workers": 1}}
    )
    data = replace(data, by_length={seconds: noisy}, noise_free=False)
    listed = rows(run_search(config, data, LocalRunner(config.compute), known=[]).candidates)
    return [row for row in listed if row["detection"]], listed[0]["flags"]


def dwarf(rng, _):
    mass, f, snr = np.exp(rng.uniform(np.log([0.2, 0.0015, 10]), np.log([0.6, 0.006, 40])))
    source = Source("", mass, f, rng.uniform(0.4, 1), **random_orientation(rng))
    found, flags = search(rng, [(source, snr)], 90, (5, 100), (0.96 * f, 1.04 * f))
    return len(found), "galactic_binary" in flags, flags


def outside(rng, _):
    mass, f, off = rng.uniform([20, 0.004, 1.05], [45, 0.009, 1.25])
    source = Source("", mass, f, rng.uniform(0.4, 1), **random_orientation(rng))
    masses = (
        (off * mass, 1.5 * off * mass) if rng.random() < 0.5 else (mass / off / 1.5, mass / off)
    )
    found, flags = search(rng, [(source, 25)], 120, masses, (0.97 * f, 1.03 * f))
    # One that is flagged `boundary` says that its mass may lie beyond the region.
    return sum("boundary" not in row["flags"] for row in found), "outside_region" in flags, flags


def is_right(row, source, days):
    """Whether the row's waveform has 85% of the source's SNR². Its parameters can be poorly measured."""
    data = model_dataset(days * DAY).tranches(source.f_in).band(source.f_in, 1.2 * source.f_in)
    inject(data, source, 1)
    return Remainder(data).upsilon(signal_of(np.array([row[name] for name in COLUMNS]))) > 0.85


def pair(rng, _, together=False):
    days, (mass, f) = rng.choice([120, 365, 730]), rng.uniform([20, 0.005], [40, 0.0095])
    first = Source("", mass, f, rng.uniform(0.4, 1), **random_orientation(rng))
    second = Source("", mass, f + 5 / (days * DAY), rng.uniform(0.4, 1), **random_orientation(rng))
    if together:
        second = replace(second, longitude=first.longitude, latitude=first.latitude)
    region = (0.9 * mass, 1.1 * mass), (0.995 * f, 1.005 * f)
    found, _ = search(rng, [(first, 20), (second, 15)], days, *region)
    right = [any(is_right(row, source, days) for row in found) for source in (first, second)]
    wrong = sum(not any(is_right(row, source, days) for source in (first, second)) for row in found)
    shown = [
        f"{row['upsilon']:.0f} {row['flags']} {row['chirp_mass'] / mass:.3f} {(row['f_in'] - f) * days * DAY:.1f}"
        for row in found
    ]
    return wrong, all(right) and len(found) == 2, f"{days} days, one place: {together}, {shown}"


def main(kind, first, count):
    space, totals = WholeSpace() if kind == "emri" else None, np.zeros(2, int)
    for seed in range(first, first + count):
        options = {"together": bool(seed % 2)} if kind == "pair" else {}
        *outcome, note = globals()[kind](np.random.default_rng(seed), space, **options)
        totals += outcome
        print(
            f"{seed}: {outcome[0]} wrong, {'right' if outcome[1] else 'NOT NAMED'}; {note}",
            flush=True,
        )
    print(f"{kind}: {totals[0]} wrong detections in {count} seeds; named rightly in {totals[1]}")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
