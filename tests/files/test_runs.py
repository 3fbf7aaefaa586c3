"""One row for each finished run, from tables of steps, long tables and logs."""

import pytest

from doeservice.files.errors import FileError
from doeservice.files.inference import infer_study
from doeservice.files.options import ReadingOptions
from doeservice.files.roles import ColumnChoices
from doeservice.files.runs import read_runs
from doeservice.files.tables import read_table
from tests.support.files import workbook


def read(text, *names, inputs=(), series=(), **options):
    """The cells under the names, as a line for each run, and the notes."""
    content = text.encode() if isinstance(text, str) else text
    sheet = read_runs(content, names, ReadingOptions(**options), inputs=inputs, series=series)
    columns = [*map(sheet.columns(names).get, names)]
    columns += [column for each in sheet.series.values() for column in each.index]
    lines = [" ".join(str(row.cells[column]) for column in columns) for row in sheet.rows]
    return lines, " ".join(sheet.notes)


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


# Three runs, as their number, rate, step and output. The second one ends early.
STEPS = [
    (run, rate, step, 10 * run + step)
    for run, rate, length in [(1, 0.5, 4), (2, 0.5, 2), (3, 0.9, 4)]
    for step in range(length)
]
LAST = ["0.5 13", "0.5 21", "0.9 33"]
MESA = lines(",RunId,iteration,Step,rate,y", [(y, n, 0, t, x, y) for n, x, t, y in STEPS])
WITHOUT_RUNS = lines("rate,day,y", [row[1:] for row in STEPS])


@pytest.mark.parametrize(
    "text",
    [
        MESA,
        lines("run,rate,tick,y", STEPS),
        lines("run,rate,time [s],y", sorted(STEPS, key=lambda row: row[2])),
        lines("run,rate,t,y", STEPS[::-1]),
    ],
)
def test_a_run_counts_once_with_its_last_step(text):
    found, note = read(text, "rate", "y")
    assert (sorted(found), "3 of 10 rows" in note) == (LAST, True)
    study = infer_study(text.encode(), ColumnChoices(["y"]), ReadingOptions()).study
    assert ([each["name"] for each in study["factors"]], study["constants"]) == (["rate"], {})
    assert len(read_table(text.encode()).rows) == 10


def test_steps_without_run_numbers_are_asked_about():
    inferred = infer_study(WITHOUT_RUNS.encode(), ColumnChoices(["y"]), ReadingOptions())
    assert "`steps=day`" in inferred.notes[0]
    assert read(WITHOUT_RUNS, "rate", "y", steps="day") == (LAST, "")
    mixed = lines("rate,day,y", [row[1:] for row in sorted(STEPS, key=lambda row: row[2])])
    assert read(
        mixed.replace("0.5,0,20", "0.7,0,20").replace("0.5,1,21", "0.7,1,21"), "y", steps="day"
    )[0] == ["21", "13", "33"]
    with pytest.raises(FileError, match="not clear which run"):
        read(mixed, "y", steps="day")


def test_a_slip_in_an_early_step_does_not_make_an_output_of_an_input():
    text = MESA.replace("0,0.5,10", "0,NA,10").replace("1,0.5,11", "1,0.50,11")
    study = infer_study(text.encode(), ColumnChoices(["y"]), ReadingOptions()).study
    assert [each["name"] for each in study["factors"]] == ["rate"]


def test_an_input_that_changes_during_a_run_is_refused():
    with pytest.raises(FileError, match="Row 5, column 'rate' is an input, but"):
        read(MESA.replace("0,0.5,10", "0,0.6,10"), "rate", "y", inputs=["rate"])


def test_a_step_that_is_an_input_keeps_its_rows():
    assert len(read(MESA, "Step", "y", inputs=["Step"])[0]) == 10


@pytest.mark.parametrize("text", [MESA, WITHOUT_RUNS])
def test_a_series_has_a_column_for_each_step_and_gaps_where_a_run_has_ended(text):
    assert read(text, "rate", series=["y"])[0] == [
        "0.5 10 11 12 13",
        "0.5 20 21  ",
        "0.9 30 31 32 33",
    ]


def test_a_series_is_inferred_from_steps_or_from_numbered_columns():
    wide = b"rate,y[0],y[1],y[3],y[2]\n0.5,1,2,4,3\n0.9,2,3,5,4"
    for content, choices in [
        (MESA.encode(), ColumnChoices(series=["y"])),
        (wide, ColumnChoices(series=["y"])),
        (wide, ColumnChoices(["y"])),
    ]:
        study = infer_study(content, choices, ReadingOptions()).study
        assert study["responses"] == [{"name": "y", "index": [0, 1, 2, 3]}]
        assert [each["name"] for each in study["factors"]] == ["rate"]
    with pytest.raises(FileError, match="`steps=NAME`"):
        read("rate,y\n1,2\n2,3", "rate", series=["y"])


def test_agents_are_not_replications():
    rows = [(n, 0, t, x, y, agent, y + agent) for n, x, t, y in STEPS for agent in (1, 2)]
    text = lines("RunId,iteration,Step,rate,y,AgentID,wealth", rows)
    assert read(text, "rate", "y")[0] == LAST
    with pytest.raises(FileError, match=r"Rows 2 and 3 are two agents.*'wealth'"):
        read(text, "wealth")


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("state", "COMPLETE", "PRUNED"), ("Status", "ok", "timed out"), ("exit_code", 0, 137)],
)
def test_unfinished_runs_are_left_out_and_said_to_be(heading, good, bad):
    text = lines(f"x,y,{heading}", [(1, 5, good), (2, 99, bad), (3, 7, good)])
    found, note = read(text, "y")
    assert (found, note) == (["5", "7"], f"Left out 1 of 3 runs, whose '{heading}' is '{bad}' (1).")
    assert read(text, "y", rename=(f"{heading}=",))[0] == ["5", "7"]
    assert read(text, "y", heading, inputs=[heading])[1] == ""


def test_an_unknown_status_is_kept_and_named():
    found, note = read("x,y,status\n1,5,ok\n2,6,stiff", "y")
    assert (found, "'stiff'" in note) == (["5", "6"], True)


ANSYS = """\
# The parameters defined in the project are:
# ,P1 - span [m],P2 - sag [mm]
#
Name,P1,P2
DP 0,2,0.4
# A non parametric change occurred and invalidated design point results.
# The parameters defined in the project are:
# ,P1 - span [m],P3 - load [N],P2 - sag [mm]
Name,P1,P3,P2
DP 0,2,50,0.7
DP 1,3,60,1.9
"""


@pytest.mark.parametrize("name", ["P2", "sag", "sag [mm]", "P2 - sag [mm]"])
def test_an_ansys_log_keeps_the_points_after_its_last_change(name):
    found, note = read(ANSYS, name, "P3")
    assert found == ["0.7 50", "1.9 60"]
    assert "Left out 1 of 3 design points" in note
    assert read(workbook([line.split(",") for line in ANSYS.splitlines()]), name, "P3")[0] == found


def test_an_ansys_log_without_a_valid_point_is_refused():
    with pytest.raises(FileError, match="Row 6 says that the ANSYS project has changed"):
        read(ANSYS.partition("results.")[0] + "results.", "P2")


RESULTS = [("one", 1, "wait", 4), ("one", 1, "cost", 70), ("one", 2, "wait", 5)]
RESULTS += [("one", 2, "cost", 71), ("two", 1, "wait", 2), ("two", 1, "cost", 90)]
LONG = {
    "Simio": lines("Scenario,Replication,Response,Value", RESULTS),
    "Simio's details": lines(
        "Scenario,Replication,Object Type,Object Name,Data Item,Statistic Type,Value",
        [(a, b, c.upper(), "Desk", c, "Average", d) for a, b, c, d in RESULTS],
    ),
    "melted": lines(
        ",Scenario,variable,value",
        [(n, a, c, d) for n, (a, _, c, d) in enumerate(sorted(RESULTS, key=lambda row: row[2]))],
    ),
    "other headings": lines("Scenario,rep,what,amount", RESULTS),
    "OMNeT++": lines(
        "run,type,module,name,attrname,attrvalue,value",
        [
            row
            for a, b, c, d in RESULTS
            for row in [(f"{a}-{b}", "scalar", "Net.desk", c, "", "", d)]
            + [(f"{a}-{b}", "itervar", "", "", "Scenario", a, "")] * (c == "wait")
        ],
    ),
}


@pytest.mark.parametrize("tool", LONG)
def test_a_long_table_gets_a_column_for_each_output(tool):
    assert read(LONG[tool], "Scenario", "wait", "cost")[0] == ["one 4 70", "one 5 71", "two 2 90"]
    study = infer_study(LONG[tool].encode(), ColumnChoices(["wait"]), ReadingOptions()).study
    assert study["factors"] == [
        {"name": "Scenario", "type": "categorical", "levels": ["one", "two"]}
    ]


@pytest.mark.parametrize("tool", ["Simio", "melted", "OMNeT++"])
def test_the_outputs_of_a_long_table_are_never_pooled(tool):
    with pytest.raises(FileError, match=r"long format.*wait.*`response="):
        read(LONG[tool], "value")


def test_a_column_headed_like_the_names_of_outputs_may_be_a_factor():
    assert len(read(LONG["melted"], "variable", "value", inputs=["variable"])[0]) == 6


def test_a_table_with_its_output_in_a_column_is_not_long():
    assert read("x,metric,mean,y\n1,a,5,7\n1,b,6,7\n2,a,5,8", "y")[0] == ["7", "7", "8"]


def test_a_huge_cell_and_the_marks_for_missing_values_are_read():
    text = f"x,log,y\n1,{'a' * 200_000},5\n2,b,*\n3,c,.\n4,d,6"
    for choices in (ColumnChoices(["y"]), ColumnChoices(["y"], dropped=["log"])):
        [factor] = infer_study(text.encode(), choices, ReadingOptions()).study["factors"]
        assert (factor["name"], factor["low"], factor["high"]) == ("x", 1, 4)


def test_a_name_finds_its_heading_with_a_unit_only_if_it_is_the_only_one():
    assert read("t [s],T [K],A:rate\n1,2,3", "T", "t", "rate") == (["2 1 3"], "")
    assert "Read the column 'y (sd)' as 'y'" in read("x,y (sd)\n1,2", "y")[1]
    with pytest.raises(FileError, match="no column 'y'"):
        read("y (min),y (max)\n1,2", "y")
