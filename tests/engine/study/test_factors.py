import pytest
from pydantic import ValidationError

from doeservice.engine.core.errors import InputError
from doeservice.engine.study.factors import Factor


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"low": 1, "high": 1}, "low below high"),
        ({"low": 0}, "both low and high"),
        ({"low": 0, "high": float("nan")}, "high"),
        ({"low": False, "high": 1}, "valid number"),
        ({"low": 0, "high": 1, "scale": "log"}, "above 0"),
        ({"low": 1, "high": 1 + 1e-14}, "too close"),
        ({"low": 1, "high": 1 + 1e-14, "scale": "log"}, "too close"),
        ({"type": "integer", "low": 0.5, "high": 3}, "whole number"),
        ({"type": "integer", "low": 0, "high": 2.0**53}, "whole number"),
        ({"type": "integer", "levels": [1, 2]}, "not levels"),
        ({"levels": ["a"]}, "two or more"),
        ({"levels": [1, 1.0]}, "same level twice"),
        ({"levels": ["a", "\ud800"]}, "not valid Unicode"),
        ({"levels": ["a", "b"], "low": 0}, "no low, high or scale"),
    ],
)
def test_a_bad_factor_is_refused_with_its_cause(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        Factor(name="x", **fields)


@pytest.mark.parametrize(
    "fields",
    [
        {"low": 1e-200, "high": 1e-150, "scale": "log"},
        {"type": "integer", "low": 10**13, "high": 10**13 + 3},
    ],
)
def test_a_range_that_is_narrow_only_in_the_wrong_units_is_taken(fields):
    assert Factor(name="x", **fields).bounds == (fields["low"], fields["high"])


def test_levels_keep_their_json_types_through_saving():
    levels = [True, 1, "1", 2.5, "débit"]
    factor = Factor.model_validate_json(Factor(name="x", levels=levels).model_dump_json())
    assert factor.type == "categorical"
    assert [factor.to_number(level) for level in levels] == [0, 1, 2, 3, 4]
    assert [repr(factor.to_value(number)) for number in range(5)] == list(map(repr, levels))


@pytest.mark.parametrize(
    ("fields", "value", "cause"),
    [
        ({"low": 0, "high": 1}, True, "takes a number"),
        ({"low": 0, "high": 1}, "long" * 1000, "takes a number"),
        ({"low": 0, "high": 1}, float("nan"), "finite"),
        ({"low": 0, "high": 1}, 10**400, "finite"),
        ({"low": 1, "high": 2, "scale": "log"}, 0, "above 0"),
        ({"type": "integer", "low": 0, "high": 3}, 1.5, "whole"),
        ({"levels": [0, 1]}, True, "no level True"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_value_is_refused_briefly(fields, value, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Factor(name="x", **fields).to_number(value)
    assert len(str(refusal.value)) < 200
