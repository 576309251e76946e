"""Tell what kind each file is by its first bytes, and unpack those that are packed."""

import gzip
import re
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from reusable_bench._logs.formats import delimited, nested, workbook
from reusable_bench._logs.formats.sheets import MOST_BYTES, Sheet, check_unpacked
from reusable_env._util import text
from reusable_env._util.checks import InputError

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_MOST_MEMBERS = 1000
_DAMAGE = zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError
_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX/|\.[^./]|(readme|licen[cs]e)(\.\w+)?$)|\.(md|pdf|png|jpe?g|html|docx)$", re.I
)
_JSON = re.compile(r"\s*(\[\s*[\[\]{]|\{\s*[\"}])")


class Unpacker:
    """Keeps all of one fit's files within the limit on size, as they are when unpacked."""

    def __init__(self) -> None:
        self._left = MOST_BYTES

    def files(self, path: Path, name: str = "", depth: int = 0) -> Iterator[tuple[str, Path]]:
        """The file itself, or the name and a temporary copy of each that it holds."""
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("This is a folder or a stream; name the files of the log.")
        self._check(status.st_size)
        with path.open("rb") as file:
            mark = file.read(4)
        if not (mark.startswith(_GZIP) or (mark == _ZIP and _is_archive(path))):
            self._left -= status.st_size
            yield name, path
            return
        if depth == 2:
            raise InputError("This holds archives within archives; unpack it first.")
        unpacked = 0
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "log")  # never a name that the archive gives
            for member, source in self._members(path, mark == _ZIP):
                with _unpacking(), copy.open("wb") as target:
                    while block := source.read(2**20):
                        self._check(target.tell() + len(block))
                        check_unpacked(unpacked := unpacked + len(block), status.st_size)
                        target.write(block)
                yield from self.files(copy, member or name, depth + 1)

    def _members(self, path: Path, zipped: bool) -> Iterator[tuple[str, IO[bytes] | gzip.GzipFile]]:
        if not zipped:
            with gzip.open(path) as stream:
                yield "", stream
            return
        with _unpacking(), zipfile.ZipFile(path) as archive:
            entries = [
                e for e in archive.infolist() if e.file_size and not _NOT_DATA.search(e.filename)
            ]
            if not 0 < len(entries) <= _MOST_MEMBERS:
                raise InputError(
                    f"The archive holds {len(entries):,} logs, not 1 to {_MOST_MEMBERS:,}."
                )
            self._check(sum(entry.file_size for entry in entries))
            for entry in sorted(entries, key=lambda entry: entry.filename):
                if entry.flag_bits & 1:
                    raise InputError("The archive has a password; unpack it first.")
                with archive.open(entry) as member:
                    yield entry.filename, member

    def _check(self, size: int) -> None:
        if size > self._left:
            raise InputError(
                f"The log is larger than the limit of {MOST_BYTES // 10**6:,} MB, all files "
                "together and unpacked."
            )


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"This cannot be unpacked: {str(error).rstrip('.')}.") from None


def _is_archive(path: Path) -> bool:
    """A workbook is a zip file too."""
    try:
        with zipfile.ZipFile(path) as archive:
            return not {"[Content_Types].xml", "mimetype"} & {*archive.namelist()}
    except zipfile.BadZipFile:
        if path.suffix.lower() == ".zip":
            raise InputError("This zip file is damaged or cut short.") from None
        return False


@contextmanager
def sheets_of(path: Path, sheet: str | None, encoding: str | None) -> Iterator[list[Sheet]]:
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or password-protected workbook; save it as xlsx or CSV.")
    if head[257:262] == b"ustar":
        raise InputError("This is a tar archive; unpack it, and name its files.")
    if head.startswith(_ZIP):
        with workbook.opened(path, sheet) as sheets:
            yield sheets
    elif sheet is not None:
        raise InputError("--sheet is for workbooks, and this is not one.")
    elif head.startswith(b"PAR1"):
        try:
            from reusable_bench._logs.formats import parquet
        except ImportError:
            raise InputError(
                "Parquet needs pyarrow: pip install 'reusable-env[parquet]'."
            ) from None
        yield [parquet.reading(path)]
    else:
        yield _text_readings(path, encoding)


def _text_readings(path: Path, encoding: str | None) -> list[Sheet]:
    content = text.user_text(path.read_bytes(), "This", encoding, "--encoding")
    return nested.readings(content) if _JSON.match(content) else delimited.readings(content)
