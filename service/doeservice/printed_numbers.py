"""How a number may come back from a simulator. The engine and the client must agree on this."""

import struct
from contextlib import suppress
from functools import lru_cache
from math import isfinite

# C's %g and C++'s streams print this many digits. With fewer, 999 would match a real 1000.
_MIN_PRINTED_DIGITS = 6
_MAX_PRINTED_DIGITS = 17


@lru_cache(maxsize=1024)
def printed_forms(value: float) -> frozenset[float]:
    """What a number may become in single precision, or when it is printed with fewer digits.

    Unlike a tolerance, this set leaves a real output that is merely close to the number alone.
    """
    stored = [value]
    with suppress(OverflowError):
        [single] = struct.unpack("<f", struct.pack("<f", value))
        if single and isfinite(single):
            stored.append(single)
    digit_counts = range(_MIN_PRINTED_DIGITS, _MAX_PRINTED_DIGITS + 1)
    return frozenset(float(f"{each:.{digits}g}") for each in stored for digits in digit_counts)
