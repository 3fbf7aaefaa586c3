"""What Windows needs and any system can check. tests/system/test_wine.py checks the rest."""

import errno
import os
import subprocess
from pathlib import Path

import pytest

from doeservice.client.commands import windows
from doeservice.client.commands.folders import RunFolders
from doeservice.client.commands.invocation import Command, Invocation
from doeservice.client.runs import Run
from tests.support.runner import line_study
from tests.support.server import DOE

RUN = Run(
    id="run_1", inputs={"x": 0.5}, seed=1, antithetic=False, scenario=1, replication=1, lease=1
)


def refuse(*_, **__):
    raise OSError(errno.EPERM, "A required privilege is not held by the client")


@pytest.fixture
def shared_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    Path("data/demand.csv").write_text("1")
    Path("rates.txt").write_text("2")
    return RunFolders(Path("runs"), [], ["data", "rates.txt"], [])


@pytest.mark.parametrize(
    ("symlink", "has_hard_links"),
    [(os.symlink, True), (refuse, True), (lambda *_: None, True), (refuse, False)],
    ids=["symbolic links", "no privilege", "no link and no error", "no links at all"],
)
def test_linked_files_arrive_and_outlive_the_runs_folder(
    shared_files, monkeypatch, symlink, has_hard_links
):
    monkeypatch.setattr(os, "symlink", symlink)
    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    folder = shared_files.create(Path("runs"), RUN, [])
    assert (folder / "data/demand.csv").read_text() + (folder / "rates.txt").read_text() == "12"
    assert (folder / "rates.txt").samefile("rates.txt") == has_hard_links
    assert shared_files.written(folder) == []
    shared_files.finish(RUN, keep=False)
    assert not folder.exists()
    assert Path("data/demand.csv").read_text() + Path("rates.txt").read_text() == "12"


def test_a_copy_in_place_of_a_link_is_reported_once(shared_files, monkeypatch, caplog):
    monkeypatch.setattr(os, "symlink", refuse)
    for _ in range(2):
        shared_files.create(Path("runs"), RUN, [])
    (warning,) = caplog.messages
    assert warning.startswith("'data' cannot be linked")


def test_a_copied_folder_leaves_out_the_runs_that_are_in_it(shared_files, monkeypatch):
    monkeypatch.setattr(os, "symlink", refuse)
    folders = RunFolders(Path("data/runs"), [], [], [])
    folder = folders.create(Path("data/runs"), RUN, ["data"])
    assert [path.name for path in (folder / "data").iterdir()] == ["demand.csv"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_template_keeps_its_encoding_and_line_ends(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    Path("in.txt.TPL").write_bytes("\ufeffλ = {x}\r\nend\r\n".encode(encoding))
    invocation = Invocation(Command(["true"], os.environ, ["in.txt.TPL"]), ["x"], Path("runs"))
    _, folder, _ = invocation.prepare(RUN, Path("runs"))
    assert (folder / "in.txt").read_bytes() == "\ufeffλ = 0.5\r\nend\r\n".encode(encoding)


def test_output_in_a_code_page_escapes_what_it_lacks(client):
    experiment = client.create(line_study(name="débit λ"))
    shown = subprocess.run(
        [*DOE, "show", experiment.id, "--url", client.url],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        encoding="cp1252",
    )
    assert shown.returncode == 0, shown.stderr
    assert "débit \\u03bb" in shown.stdout


def test_a_batch_file_gets_the_shells_syntax_as_text():
    arguments = [r"C:\my runs\model.BAT", "0.5", "a&b", "", "--rate=1", "my dir\\", "!x!"]
    assert windows.command_line(arguments, {"SYSTEMROOT": r"D:\Win"}) == (
        r'"D:\Win\System32\cmd.exe" /d /v:off /s /c '
        r'""C:\my runs\model.BAT" 0.5 "a&b" "" "--rate=1" "my dir\\" "!x!""'
    )


@pytest.mark.parametrize("arguments", [['a" & b'], ["a\nb"], ["%PATH%"], ["1", "2%"]])
def test_what_a_batch_file_cannot_be_given_is_refused(arguments):
    with pytest.raises(ValueError, match=r"cmd\.exe would change.*run\.json"):
        windows.command_line(["model.cmd. ", *arguments], {})
    assert windows.command_line(["model.exe", *arguments], {}).startswith("model.exe ")


@pytest.mark.parametrize(("program", "length"), [("m.bat", 8_200), ("m.exe", 32_800)])
def test_a_command_line_that_is_too_long_is_refused(program, length):
    with pytest.raises(ValueError, match="Windows allows"):
        windows.command_line([program, "x" * length], {})


def test_a_program_is_found_by_pathext(tmp_path):
    for name in ("model", "model.py", "first/model.bat", "first/model.cmd", "second/model.exe"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    environment = {"PATH": f'"{tmp_path}/first";second', "PATHEXT": ".PY;.EXE;.CMD;.BAT"}

    def find(program):
        return windows.find_program(program, tmp_path, environment)

    assert find("model") == tmp_path / "first/model.cmd"
    assert find("model.exe") == find("second/model") == tmp_path / "second/model.exe"
    assert (find("model.py"), find("./model"), find("x" * 5_000)) == (None, None, None)


def test_names_that_windows_reserves():
    invalid = ["NUL", "aux.txt", "out/con", "COM1.dat", "ab:c", "what?", "end.", "end "]
    valid = ["null", "auxiliary.txt", r"out\results.txt", "./in.txt", "COM10", "λ.txt"]
    assert [name for name in invalid + valid if windows.is_valid_path(name)] == valid
