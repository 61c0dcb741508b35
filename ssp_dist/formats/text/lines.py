"""A text file as blocks of whole UTF-8 lines, however it was compressed, encoded and ended."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ssp_dist.core.memory import MB
from ssp_dist.core.workspace import Report, Workspace
from ssp_dist.errors import InputError, InputWarning

LONGEST_LINE = 64 * MB
LARGEST_DIMENSION = 10**11
# Parsing a block may take this much memory for each of its bytes.
PARSING_BYTES = 48
_BLOCK_BYTES = 2**19
_SHORT_LINE = 256
INTEGER_MODEL = (
    "this model has integer variables; --relax (relax=True) solves it without integrality"
)

_DECOMPRESSORS: dict[tuple[bytes, ...], Any] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
}
# The ASCII controls, but for the blanks and the end-of-file mark of DOS.
_BINARY = bytes({*range(32)} - {*b"\t\n\v\f\r\x1a"})
# Whole words of bytes that are not UTF-8, as the error handler "surrogateescape" gives them.
_FOREIGN_WORD = re.compile(r'(?<=[\s,;"])[\udc80-\udcff]{2,}(?=[\s,;"])')
_INVISIBLE = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u2212": "-"}


class LineError(InputError):
    """A fault at one line of a file."""

    def __init__(self, message: str, line: int = 0):
        super().__init__(message)
        self.line = line


def line_error(path: Path, line: int, cause: str) -> LineError:
    return LineError(f"{path}, line {line}: {cause}", int(line))


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def quoted(text: str) -> str:
    """Quotes a user's text for a message: shortened, and with its control characters escaped."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


class TextBlock(NamedTuple):
    """Whole lines, each ended by a newline; the first has the number `line`."""

    path: Path
    line: int
    text: bytes


@contextmanager
def opened(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file's content and the file itself, which differ if it is compressed."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    with file:
        if not file.seekable():
            raise InputError(f"{path}: a pipe cannot be read twice; save it as a file")
        magic = file.peek(6)
        for marks, decompress in _DECOMPRESSORS.items():
            if magic.startswith(marks):
                with decompress(file) as content:
                    yield content, file
                return
        yield file, file


def read_bytes(path: Path, content: IO[bytes], size: int) -> bytes:
    try:
        return content.read(size)
    except EOFError:
        raise InputError(f"{path}: the compressed file is cut off") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: the file is damaged ({error})") from None


def blocks(path: Path, workspace: Workspace, whole_lines: bool = True) -> Iterator[TextBlock]:
    """Yields a file in blocks. Without `whole_lines`, a long line is broken after a blank."""
    size = min(4 * workspace.chunk, _BLOCK_BYTES)
    line = 1
    pending: list[bytes] = []
    pending_size = 0
    blank = True
    for piece in _pieces(path, size, workspace.report, doubt_encoding=True):
        codes = np.frombuffer(piece, np.uint8)
        newlines = int(np.count_nonzero(codes == ord("\n")))
        if np.count_nonzero(codes < ord(" ")) > newlines:
            _refuse_binary(path, line, piece)
        blank = blank and not piece.strip()
        end = piece.rfind(b"\n") + 1
        if not (end or whole_lines) and pending_size + len(piece) > _SHORT_LINE:
            end = max(piece.rfind(b" "), piece.rfind(b"\t")) + 1
        if end:
            if pending_size > size:
                workspace.require(PARSING_BYTES * pending_size, f"for line {line} of {path}")
            yield TextBlock(path, line, b"".join([*pending, piece[:end]]))
            line += newlines
            pending, pending_size = [], 0
        pending.append(piece[end:])
        pending_size += len(piece) - end
        if pending_size > LONGEST_LINE:
            raise line_error(path, line, f"the line is longer than {LONGEST_LINE // MB}MB")
        if pending_size > size and PARSING_BYTES * pending_size > workspace.data_bytes:
            pending = []  # This line will be refused, and only its length is still needed.
    if blank:
        raise InputError(f"{path}: the file is empty")


def line_text(path: Path, line: int, workspace: Workspace) -> str:
    """Reads a line again, to show it in a message."""
    for block in blocks(path, workspace):
        if line < block.line + block.text.count(b"\n"):
            return " ".join(block.text.split(b"\n")[line - block.line].decode().split())
    return ""


def first_text(path: Path) -> bytes:
    """Enough of the text to tell its format."""
    return next(_pieces(path, 2**16, lambda stage, done, total: None))


def _refuse_binary(path: Path, line: int, piece: bytes) -> None:
    if len(piece.translate(None, _BINARY)) < len(piece):
        first = min(piece.index(byte) for byte in _BINARY if byte in piece)
        cause = f"the byte {piece[first]:#04x} does not belong in a text file"
        raise line_error(path, line + piece.count(b"\n", 0, first), cause)


def _pieces(path: Path, size: int, report: Report, doubt_encoding: bool = False) -> Iterator[bytes]:
    """The text as UTF-8 with plain newlines, and one more newline at its end."""
    with opened(path) as (content, file):
        total = path.stat().st_size
        data = read_bytes(path, content, size)
        encoding = _encoding(data)
        errors = "ssp-dist-1252" if encoding == "utf-8" else "strict"
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(encoding)(errors), translate=True
        )
        doubt_encoding &= encoding == "utf-8"
        try:
            while True:
                following = read_bytes(path, content, size)
                doubt_encoding = doubt_encoding and not _warn_of_code_page(path, data)
                if not following:
                    break
                yield _plain(decoder.decode(data))
                report(f"reading {path.name}", file.tell(), total)
                data = following
            yield _plain(decoder.decode(data, final=True)) + b"\n"
        except UnicodeError:
            raise InputError(f"{path}: the {encoding} text is damaged or cut off") from None


def _warn_of_code_page(path: Path, data: bytes) -> bool:
    """Warns of a word of nothing but accents, which is likely Cyrillic or Greek text."""
    if data.isascii() or not (
        word := _FOREIGN_WORD.search(data.decode("utf-8", "surrogateescape"))
    ):
        return False
    guess = quoted(word[0].encode("utf-8", "surrogateescape").decode("utf-8", "ssp-dist-1252"))
    warn(f"{path} is not UTF-8, and is read as Windows-1252; if {guess} is wrong, save it as UTF-8")
    return True


def as_read(text: str) -> str:
    """What some text becomes when it is written to a file, and read back from it."""
    return _plain(text.replace("\r\n", "\n").replace("\r", "\n")).decode()


def _plain(text: str) -> bytes:
    if not text.isascii():
        for odd, usual in _INVISIBLE.items():
            text = text.replace(odd, usual)
    return text.encode()


def _encoding(head: bytes) -> str:
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    if len(head) >= 4 and head[0] and head[2] and not head[1] | head[3]:
        return "utf-16-le"
    if len(head) >= 4 and head[1] and head[3] and not head[0] | head[2]:
        return "utf-16-be"
    return "utf-8"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    odd = error.object[error.start : error.end]
    return odd.decode("cp1252", "backslashreplace"), error.end


codecs.register_error("ssp-dist-1252", _as_windows_1252)
