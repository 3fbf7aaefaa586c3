import csv
import json

import pytest

from doeservice.files.errors import FileError
from doeservice.files.inference import infer_study
from doeservice.files.options import ReadingOptions
from doeservice.files.roles import ColumnChoices
from doeservice.files.tables import read_numbers, read_table

RUNS = """\
,run,rate,servers,density,rule,on,days,seed,note,wait
0,1,0.5,1,10,NA,true,30,11,first,1.5
1,2,0.5,1,10,NA,true,30,12,,1.7
2,3,0.25,2,20,EU,FALSE,30,13,,2.5
3,4,0.75,3,30,EU,false,30,14,,3.5
4,5,9.5,9,90,US,false,31,15,,NA
"""


def infer(text, *responses, **choices):
    return infer_study(
        text.encode(), ColumnChoices(responses or ["wait"], **choices), ReadingOptions()
    )


def factors(inferred):
    return {each.pop("name"): tuple(each.values()) for each in inferred.study["factors"]}


def test_factors_types_and_bounds_come_from_the_rows_with_a_result():
    inferred = infer(RUNS)
    assert factors(inferred) == {
        "rate": ("continuous", 0.25, 0.75),
        "servers": ("integer", 1, 3),
        "density": ("continuous", 10, 30),
        "rule": ("categorical", ["NA", "EU"]),
        "on": ("categorical", [False, True]),
    }
    assert inferred.study["constants"] == {"days": 30}
    assert set(inferred.left_out) == {"column 1", "run", "days", "seed", "note"}
    assert "replication" in inferred.study
    assert "replication" not in infer(RUNS.replace("1.7", "1.5")).study


def test_a_user_can_choose_drop_and_type_the_factors():
    assert list(factors(infer(RUNS, factors=["Rate", "seed"]))) == ["rate", "seed"]
    kinds = {"rate": "log", "servers": "categorical", "density": "integer"}
    assert factors(infer(RUNS, dropped=["rule", "on"], kinds=kinds)) == {
        "rate": ("continuous", 0.25, 0.75, "log"),
        "servers": ("categorical", [1, 2, 3]),
        "density": ("integer", 10, 30),
    }


def test_a_factor_may_be_called_like_a_counter():
    text = "index,case,wait\n1.33,best,1\n1.5,worst,2\n1.5,best,3"
    assert list(factors(infer(text))) == ["index", "case"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,wait\n1,1\n2,2\nabout 3,3", "Row 4, column 'x'.*`type=x=categorical`"),
        ("x,z,wait\n1,1,1\n2,,2\n3,3,3", "Row 3, column 'z'.*`drop=z`"),
        ("x,wait\nSPT,1\nspt,2\nSPT,3", "both 'SPT' and 'spt'"),
        ("x,x,wait\n1,2,3\n4,5,6", "both headed 'x'"),
        ("run,x,wait\n1,1,1\n2,2,2\nTotal,3,3", "Row 4.*summary"),
        ("run,x,wait\n1,5,1\n2,5,2", "No column can be a factor.*always 5"),
        ("x,wait\n1,\n2,NA", "No row has a number"),
    ],
)
def test_a_doubtful_column_is_refused_with_a_way_out(text, message):
    with pytest.raises(FileError, match=message):
        infer(text)


def test_outputs_that_were_not_named_do_not_become_factors():
    netlogo = '[run number],rule,[step],cost,wait\n1,"""a""",9,5,1\n2,"""b""",7,6,2'
    assert factors(infer(netlogo)) == {"rule": ("categorical", ["a", "b"])}
    dakota = "%eval_id interface x wait cost\n1 NO_ID 0.5 1 5\n2 NO_ID 1.5 2 6"
    assert factors(infer(dakota)) == {"x": ("continuous", 0.5, 1.5)}


@pytest.mark.parametrize(
    ("case", "response_count", "expected_factors"),
    [("netlogo6_fire", 1, ["density"]), ("dakota_cantilever", 3, list("wtLpEXY"))],
)
def test_real_exports_load_as_they_are(reference, case, response_count, expected_factors):
    about = json.loads((reference / "exports" / f"{case}.json").read_text())
    content = (reference / "exports" / about["raw_file"]).read_bytes()
    columns = about["expected_parse"]["columns"]
    assert read_table(content).headings == columns

    responses = columns[-response_count:]
    with (reference / "exports" / f"{case}.csv").open() as file:
        names = [*expected_factors, *responses]
        expected = [{name: float(row[name]) for name in names} for row in csv.DictReader(file)]
    assert len(expected) == about["expected_parse"]["data_rows"]
    assert read_numbers(content, names) == expected
    assert list(factors(infer(content.decode(), *responses))) == expected_factors


def test_values_are_proposed_for_a_few_repeated_numbers():
    table = "n,count,wait\n" + "".join(f"{2 ** (i % 4)},{i % 3},{i}\n" for i in range(12))
    [note] = infer(table).notes
    assert "`type=n=ordered`" in note
    assert infer(table, kinds={"n": "ordered"}).study["factors"][0]["values"] == [1, 2, 4, 8]
