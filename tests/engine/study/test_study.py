import pytest
from pydantic import ValidationError

from doeservice.engine.core.errors import InputError
from doeservice.engine.study import Study

FACTOR = {"name": "x", "low": 0, "high": 1}
TWO_RESPONSES = Study(factors=[FACTOR], responses=[{"name": "wait"}, {"name": "cost"}])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"factors": []}, "at least 1"),
        ({"factors": [FACTOR, FACTOR]}, "twice in factors"),
        ({"responses": [{"name": "y"}, {"name": "y"}]}, "twice in responses"),
        ({"responses": [{"name": "x"}]}, "for a factor and for a response"),
        ({"seed": -1}, "seed"),
        ({"seed": True}, "seed"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        Study(**{"factors": [FACTOR], **fields})


def test_a_study_survives_saving():
    study = Study(factors=[FACTOR], seed=7.0, replication={"count": 3})
    assert Study.model_validate_json(study.model_dump_json()) == study


def test_a_response_must_be_named_only_if_there_is_a_choice():
    assert Study(factors=[FACTOR]).response(None).name == "y"
    assert TWO_RESPONSES.response("cost").name == "cost"
    with pytest.raises(InputError, match="Say which"):
        TWO_RESPONSES.response(None)
    with pytest.raises(InputError, match="Did you mean 'wait'"):
        TWO_RESPONSES.response("Wait")


@pytest.mark.parametrize(
    ("names", "cause"), [(["wait"], "add 'cost'"), (["wait", "cost", "z"], "no output 'z'")]
)
def test_a_result_needs_every_output_and_no_other(names, cause):
    TWO_RESPONSES.check_outputs({"cost": 1, "wait": 2})
    with pytest.raises(InputError, match=cause):
        TWO_RESPONSES.check_outputs(dict.fromkeys(names, 1))
