"""Reads a file from disk and decodes it, however it was saved."""

import codecs
import difflib
import os
import re
import stat
from itertools import islice
from pathlib import Path

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
)
_SAVE_AS_TEXT = 'Save it again as UTF-8 text; for a table in Excel, choose "CSV UTF-8".'


class FileError(Exception):
    """A fault in a file. The message names the file, and the row and column where they are known."""

    def __init__(
        self, code: str, message: str, fix: str, path: Path, row: int | None = None, column: str | None = None
    ) -> None:
        super().__init__(code, message, fix, path, row, column)
        self.code = code
        self.message = message
        self.fix = fix
        self.path = path
        self.row = row
        self.column = column

    def __str__(self) -> str:
        return self.message


def quoted(text: str, longest: int = 60) -> str:
    """Text from a file, fit for a one-line message: short, and with invisible characters spelled out."""
    short = text if len(text) <= longest else text[: longest - 1] + "…"
    return '"' + "".join(c if c.isprintable() else f"<U+{ord(c):04X}>" for c in short) + '"'


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of an ordinary file of at most `limit` bytes."""
    try:
        # Looking before opening matters: opening a pipe would wait for ever.
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise _unreadable(path, "is a folder, not a file", "Give the name of a file inside it.")
        if not stat.S_ISREG(status.st_mode):
            raise _unreadable(path, "is a device or a pipe, not a file", "Save the data to a file and name that.")
        if status.st_size > limit:
            raise _too_large(path, limit)
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise _missing(path) from None
    except PermissionError:
        fix = "Close it in other programs, such as Excel, and check that you are allowed to read it."
        raise _unreadable(path, "cannot be opened: permission was denied", fix) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "that is not a possible file name"
        raise _web_address(path) or _unreadable(path, f"cannot be opened: {reason}", "Check the path.") from None
    if len(data) > limit:
        raise _too_large(path, limit)
    return data


def read_text(path: Path, limit: int) -> tuple[str, str | None]:
    """The file's text, with plain line ends and no byte-order mark, and a note if its encoding was assumed."""
    return decode(read_bytes(path, limit), path)


def decode(data: bytes, path: Path) -> tuple[str, str | None]:
    """The text of a file's contents, and a note if its encoding was assumed."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF-", b"{\\rtf", b"\x1f\x8b")):
        raise _unreadable(path, "is a document, workbook or archive, not plain text", _SAVE_AS_TEXT)
    marked = _marked_encoding(data)
    for encoding in [marked] if marked else ["UTF-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            # A file that is mostly good UTF-8 is damaged; reading it as cp1252 would garble the good part.
            if encoding == "UTF-8" and (marked or _mostly_utf8(data)):
                line = data.count(b"\n", 0, error.start) + 1
                message = f"{quoted(str(path), 300)} has a damaged character on line {line}."
                raise FileError("E401", message, "Retype that line, and save the file as UTF-8.", path, line) from None
            continue
        if "\0" in text:
            break
        # Old Windows programs end a file with Ctrl-Z, and some double the carriage return.
        text = re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))
        return text, _code_page_note(text, path) if encoding == "cp1252" else None
    raise _unreadable(path, "is damaged, or is not text in a known encoding", _SAVE_AS_TEXT)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit, space and Latin letter.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) * 20 > min(len(data), 4096):
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    return None


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - damaged > damaged


def _code_page_note(text: str, path: Path) -> str:
    first = next(i for i, character in enumerate(text) if not character.isascii())
    line = text.count("\n", 0, first) + 1
    return (
        f"{quoted(path.name)} is not UTF-8, so it was read as Western European Windows text (cp1252), which gives "
        f"{quoted(text[first])} on line {line}. If that is wrong, save the file as UTF-8."
    )


def _unreadable(path: Path, problem: str, fix: str) -> FileError:
    return FileError("E401", f"{quoted(str(path), 300)} {problem}.", fix, path)


def _too_large(path: Path, limit: int) -> FileError:
    size = f"{limit / 1e6:g} MB" if limit >= 1e6 else f"{limit:,} bytes"
    message = f"{quoted(str(path), 300)} is larger than the limit of {size}."
    return FileError("E901", message, "Check that it is the right file, and keep only what the model uses.", path)


def _web_address(path: Path) -> FileError | None:
    # By now the address may have been joined to a folder, and has lost one of its two slashes.
    found = re.search(r"(?:^|/)([A-Za-z][A-Za-z0-9]+):/+(.*)", path.as_posix())
    if not found:
        return None
    message = f"{quoted(f'{found[1]}://{found[2]}', 300)} is a web address, not a file."
    return FileError("E401", message, "Download it, save it beside the spec, and give its file name.", path)


def _missing(path: Path) -> FileError:
    if error := _web_address(path):
        return error
    try:
        with os.scandir(path.parent) as entries:
            neighbours = {entry.name.casefold(): entry.name for entry in islice(entries, 2000)}
    except OSError:
        return _unreadable(path, "does not exist, and nor does its folder", "Check the folder's name in the path.")
    close = difflib.get_close_matches(path.name.casefold(), neighbours, n=1, cutoff=0.7)
    if close:
        return _unreadable(path, "does not exist", f"Did you mean {quoted(neighbours[close[0]], 300)}?")
    return _unreadable(path, "does not exist", "Check the name. A path in a spec starts from that spec's folder.")
