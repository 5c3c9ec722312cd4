import os
import pickle
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hemlang.dsl.text import FileError, decode, read_bytes, read_text

SPEC = "param price = 3250  # £, “list”\nlet coût = price\n"


def refusal(path, limit=1000):
    with pytest.raises(FileError) as caught:
        read_text(path, limit)
    assert "\n" not in caught.value.message
    assert caught.value.path == path
    return caught.value


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "utf-8"), ("", "utf-16-le"), ("", "utf-16-be")]
    + [("\ufeff", encoding) for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")],
)
def test_unicode_encodings_and_line_ends_give_the_same_text(tmp_path, mark, encoding, line_end):
    path = tmp_path / "model.hem"
    path.write_bytes((mark + SPEC.replace("\n", line_end)).encode(encoding))
    assert read_text(path, 1000) == (SPEC, None)


def test_a_windows_code_page_is_read_with_a_note(tmp_path):
    path = tmp_path / "model.hem"
    path.write_bytes(SPEC.encode("cp1252"))
    text, note = read_text(path, 1000)
    assert text == SPEC
    assert "cp1252" in note and '"£" on line 1' in note


def test_a_stray_byte_in_utf8_is_placed(tmp_path):
    (tmp_path / "model.hem").write_bytes(SPEC.encode() + b"\xa3")
    assert refusal(tmp_path / "model.hem").row == 3


def test_an_empty_file_is_empty_text():
    assert decode(b"", Path("model.hem")) == ("", None)


@pytest.mark.parametrize(
    "data", [b"PK\x03\x04abc", b"{\\rtf1 model}", b"\x89PNG\x81\x8d", b"\xff\xfea\x00b", b"\0" * 8]
)
def test_what_is_not_text_is_refused(tmp_path, data):
    (tmp_path / "model.hem").write_bytes(data)
    assert refusal(tmp_path / "model.hem").code == "E401"


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "Costs.csv").touch()
    assert refusal(tmp_path / "cost.csv").fix == 'Did you mean "Costs.csv"?'
    assert "nor does its folder" in refusal(tmp_path / "data" / "cost.csv").message


def test_a_folder_and_an_impossible_name_are_refused(tmp_path):
    assert "is a folder" in refusal(tmp_path).message
    assert refusal(tmp_path / "a\0b").code == refusal(tmp_path / ("a" * 5000)).code == "E401"


def test_a_web_address_is_named_as_one(tmp_path):
    assert '"https://example.org/a.csv" is a web address' in refusal(tmp_path / "https://example.org/a.csv").message


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "a device or a pipe" in refusal(tmp_path / "pipe").message


def test_a_locked_file_is_explained(tmp_path, monkeypatch):
    def deny(*_):
        raise PermissionError

    (tmp_path / "a.csv").touch()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", deny)
        error = refusal(tmp_path / "a.csv")
    assert "permission was denied" in error.message


def test_the_size_limit_is_inclusive(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes(b"x" * 10)
    assert read_bytes(path, 10) == b"x" * 10
    assert refusal(path, 9).code == "E901"


def test_an_error_can_pass_between_processes():
    error = pickle.loads(pickle.dumps(FileError("E403", "Bad.", "Mend it.", Path("a.csv"), 2, "cost")))
    assert (str(error), error.row, error.column) == ("Bad.", 2, "cost")


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([b"", b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf"]), st.binary(max_size=30))
def test_any_bytes_give_clean_text_or_a_refusal(mark, data):
    try:
        text, _ = decode(mark + data, Path("a.hem"))
    except FileError:
        return
    assert "\r" not in text and "\0" not in text and not text.startswith("\ufeff")
