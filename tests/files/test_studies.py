import pytest

from doeservice.files.errors import FileError
from doeservice.files.studies import read_study
from doeservice.files.text import decode, decode_with

STUDY = {"name": "débit", "factors": [{"name": "rate", "low": 1e-6, "high": 2}]}
TEXTS = {
    "json": '{"name": "débit",\n "factors": [{"name": "rate", "low": 1e-6, "high": 2}]}\n',
    "yaml": "name: débit\nfactors:\n  - {name: rate, low: 1e-6, high: 2}  # per hour\n",
    "toml": 'name = "débit"\n[[factors]]\nname = "rate"\nlow = 1e-6\nhigh = 2\n',
}


@pytest.fixture
def read(tmp_path):
    def read(content, extension="yaml"):
        path = tmp_path / f"study.{extension}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_study(path)

    return read


@pytest.mark.parametrize("format", TEXTS)
def test_a_study_is_the_same_however_it_was_saved(read, format):
    text = TEXTS[format]
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"):
        assert read(text.encode(encoding), format) == STUDY
    for saved in (text.replace("\n", "\r\n"), text.replace("\n", "\r"), f"```{format}\n{text}```"):
        assert read(saved, format.upper()) == STUDY
    assert read(text, "txt") == STUDY


def test_yaml_follows_the_core_schema(read):
    levels = read("a: [NO, on, y, 2024-01-31, 12:30, 1_000, '1', !!str 2, 010, 0x1F, 1e3, true, ~]")
    text = ["NO", "on", "y", "2024-01-31", "12:30", "1_000", "1", "2"]
    assert repr(levels["a"]) == repr([*text, 10, 31, 1000.0, True, None])
    assert read("1: a\nnull: b") == {"1": "a", "null": "b"}
    assert read("a = 2024-01-31", "toml") == {"a": "2024-01-31"}


def test_yaml_may_repeat_and_merge(read):
    study = read("a: &range {low: 0, high: 1}\nb: {<<: *range, high: 5}\nc: *range")
    assert (study["b"], study["c"]) == ({"low": 0, "high": 5}, {"low": 0, "high": 1})


BOMB = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("extension", "text", "message"),
    [
        ("yaml", "a: 1\nb: 2\na: 3", "Line 3 gives 'a' a second time"),
        ("json", '{"b": {"a": "}"},\n"a": 1,\n"a": 2}', "Line 3 gives 'a' a second time"),
        ("toml", "a = 1\na = 2\n", "Line 2 .* a second time"),
        ("yaml", "a:\n\tb: 1", "Line 2 .* indent with spaces"),
        ("yaml", "a\xa0: 1", "Line 1 has a no-break space"),
        ("toml", "a = 1\nb = “x”\n", "Line 2 .* curly quotes"),
        ("json", '{"a": 1,\n}', "Line . .* comma"),
        ("yaml", "a: !!python/object:os.system x", "Line 1 has the tag"),
        ("yaml", "a: 1\n---\na: 2", "Line 3 starts a second document"),
        ("yaml", "a: &a [*a]", "not defined above"),
        ("yaml", BOMB, "aliases past 1,000,000"),
        ("json", "[" * 100_000, "nested too deeply"),
        ("json", '{"a": [NaN]}', "'/a/0' is nan"),
        ("json", '{"a": "\\ud800"}', "half a Unicode character"),
        ("json", '{"a": ' + "9" * 5000 + "}", "too many digits"),
        ("yaml", "- a", "mapping"),
        ("toml", " \n", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_file(read, extension, text, message):
    with pytest.raises(FileError, match=rf"study\.{extension}: .*{message}"):
        read(text, extension)


def test_a_file_that_is_not_there_is_a_message(tmp_path):
    with pytest.raises(FileError, match=r"Cannot read .*gone\.yaml"):
        read_study(tmp_path / "gone.yaml")


@pytest.mark.parametrize("text", ["Größe", "débit à l'entrée", "µm²", "T (°C)", "ação", "5 €"])
def test_western_text_needs_no_mark(text):
    assert decode(f"x,{text}\n".encode("cp1252")) == f"x,{text}\n"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("расход", "cp1251"), ("流量", "gbk"), ("待ち時間", "cp932"), ("przepływ", "cp1250")],
)
def test_another_code_page_is_told_by_a_known_name_and_never_guessed(name, encoding):
    content = f"x\n{name}\n".encode(encoding)
    with pytest.raises(FileError, match=r"Line 2 is not UTF-8.*`encoding="):
        decode(content)
    assert decode_with(content, names=[name]).text == f"x\n{name}\n"
    assert decode_with(content, encoding).text == f"x\n{name}\n"


def test_a_stray_byte_does_not_turn_utf8_into_a_code_page():
    with pytest.raises(FileError, match="Line 2"):
        decode("débit\n".encode() + "été".encode("cp1252"))
