"""The calibration of SWMM, whose measurements were made from known values."""

import re
from pathlib import Path

import pytest

from tests.support.manual import shell

STUDY = Path(__file__).parents[2] / "examples" / "catchment" / "study.yaml"
TRUTH = {"impervious": 42, "width": 380, "slope": 1.6, "infiltration": 7, "storage": 1.5}


@pytest.mark.slow
def test_one_command_recovers_the_catchment(service_url, tmp_path):
    printed = shell(f'doe run "{STUDY}" 2>&1', tmp_path, DOE_URL=service_url)
    assert "matches the measurements" in printed
    for name, value in TRUTH.items():
        low, high = map(float, re.search(rf"^ {name} +\S+ +(\S+) +(\S+)", printed, re.M).groups())
        # Within three standard errors, where the interval has two.
        assert abs(value - (low + high) / 2) < 0.75 * (high - low)
    # SWMM uses the two only in Manning's equation, as the width times the root of the slope.
    power = float(re.search(r"width × slope\^([\d.]+)", printed)[1])
    assert power == pytest.approx(0.5, abs=0.05)
