"""Read text as people save it, and write files so that a crash loses nothing."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import charset_normalizer

from reusable_env._util.checks import InputError, show

# Given every code page to choose from, the library garbles short Western files. With "ascii" among
# these it stops at good UTF-8; without it, it can take a UTF-8 euro sign for three cp1252 letters.
_USUAL_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def user_path(given: str | os.PathLike[str]) -> Path:
    """A path with `~` expanded. `~garage.toml` names no user, so is a file's name."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"Expected the path of a file or a folder, not {show(given)}.")
    return Path(os.path.expanduser(given))


def path_to_write(given: str | os.PathLike[str], overwrite: bool) -> Path:
    if (path := user_path(given)).exists() and not overwrite:
        raise InputError(f"{path} exists; choose another path, or pass overwrite=True.")
    return path


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > most_bytes
            data = b"" if too_large else file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(data) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // 10**6:,} MB.")
    return data


def read_text(path: Path, most_bytes: int) -> str:
    """The text of one of our own files, which are UTF-8. Every line end becomes a newline."""
    return user_text(read_bytes(path, most_bytes), str(path), "UTF-8")


def user_text(
    data: bytes, name: str, encoding: str | None = None, option: str | None = None
) -> str:
    """The text of a file that a user saved, with no byte-order mark and newlines as line ends.

    Args:
        data: The whole file.
        name: What an error calls the file.
        encoding: The file's encoding, if it is known.
        option: How the user can name an encoding, such as "--encoding", if there is a way.
    """
    cure = "save it as UTF-8" + (f", or name its encoding with {option}" if option else "")
    if encoding is None:
        match = charset_normalizer.from_bytes(data, cp_isolation=_USUAL_ENCODINGS).best()
        if match is None:
            raise InputError(f"{name} is not text, or its encoding is unclear; {cure}.")
        text = str(match)
    else:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = len(data[: error.start + 1].splitlines())
            raise InputError(f"{name} is not {encoding} text at line {line:,}; {cure}.") from None
        except LookupError, TypeError, ValueError:
            raise InputError(
                f"Unknown encoding {show(encoding)}; give a name such as utf-8 or cp1251."
            ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, content: str | bytes) -> None:
    with written_atomically(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def written_atomically(path: Path) -> Iterator[BinaryIO]:
    """Afterwards `path` holds the whole of the new content, or is as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
