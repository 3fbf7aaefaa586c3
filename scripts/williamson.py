"""Find the sequences behind the Hadamard matrices of orders 92, 116, 156 and 172.

    python scripts/williamson.py

It prints the table of engine/designs/matrices/hadamard.py. Four sequences of ±1 with length n give
a Hadamard matrix of order 4n if their periodic autocorrelations cancel at every shift. The search
keeps to sequences that do not change when their positions are multiplied by one number (-1 gives
Williamson's symmetric ones), and looks for two pairs that cancel each other.
"""

from itertools import product

import numpy as np

from doeservice.engine.core.schema import Integers

MULTIPLIERS = {23: -1, 29: -1, 39: 16, 43: 7}


def invariant_sequences(length: int, multiplier: int) -> Integers:
    orbits = [
        min(position * pow(multiplier, power, length) % length for power in range(length))
        for position in range(length)
    ]
    representatives, orbit_of = np.unique(orbits, return_inverse=True)
    signs = np.array([(1, *rest) for rest in product((1, -1), repeat=len(representatives) - 1)])
    return signs[:, orbit_of]


def find_quadruple(length: int, multiplier: int) -> Integers:
    sequences = invariant_sequences(length, multiplier)
    spectra = np.abs(np.fft.fft(sequences)) ** 2
    correlations = np.rint(np.fft.ifft(spectra).real).astype(np.int8)[:, 1:]
    # The four spectra add up to 4n at every frequency, so no part of them may exceed that.
    ceiling = 4 * length + 1e-6
    distinct = np.unique(correlations, axis=0, return_index=True)[1]
    usable = np.sort(distinct[spectra[distinct].max(axis=1) <= ceiling])

    pairs = {}
    for position, first in enumerate(usable):
        earlier = usable[: position + 1]
        for second in earlier[(spectra[earlier] + spectra[first]).max(axis=1) <= ceiling]:
            total = correlations[first] + correlations[second]
            pairs[total.tobytes()] = (first, second)
            if others := pairs.get((-total).tobytes()):
                return sequences[[first, second, *others]]
    raise SystemExit(f"No sequences of length {length} have the multiplier {multiplier}.")


if __name__ == "__main__":
    for length, multiplier in MULTIPLIERS.items():
        print(f"    {length}: (")
        for sequence in find_quadruple(length, multiplier):
            print('        "' + "".join("+" if sign > 0 else "-" for sign in sequence) + '",')
        print("    ),")
