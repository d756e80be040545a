"""From a path to its content: finding files, unpacking them within the limits, and decoding text."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from solarcurve.data.dataset import MAX_FILES, check_size
from solarcurve.errors import InputError, suggest

_UNPACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CHUNK = 8 * 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp437", "mac_roman", "iso8859_2")
_WIDE_CODE_PAGES = ("cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp874")
_SAMPLE = 2**16


def find_files(pattern: str | Path, folder: Path) -> list[Path]:
    """The file of that name, or else the files that match it as a glob, in order of name."""
    path = folder / Path(pattern).expanduser()
    if path.is_dir():
        raise InputError(f'{path} is a folder. Name a file, or a glob such as "{Path(pattern).as_posix()}/*.csv".')
    if path.exists():
        return [path]
    if not re.search(r"[*?\[]", str(pattern)):
        if "\\" in str(pattern):
            return find_files(str(pattern).replace("\\", "/"), folder)
        neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, neighbours)
        raise InputError(f"{path}: no such file. {hint if hint.startswith('Did') else 'Check the path.'}")
    # Path.glob takes no absolute patterns.
    names = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    paths = [folder / name for name in sorted(names)]
    paths = [path for path in paths if path.is_file() and not path.name.startswith("~$")]  # Excel's lock files
    if not paths:
        raise InputError(f"{path}: no file matches. Check the pattern; it is relative to {folder.resolve()}.")
    if len(paths) > MAX_FILES:
        raise InputError(f"{path}: {len(paths):,} files are more than the limit of {MAX_FILES:,}. Merge them.")
    return paths


def read_bytes(path: Path) -> bytes:
    try:
        check_size(str(path), path.stat().st_size)
        if path.is_file():
            return path.read_bytes()
        with path.open("rb") as pipe:
            return _read_within_limits(pipe, str(path), lambda: None)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path, and that the file can be read.") from None


def unpack(data: bytes, origin: str) -> bytes:
    """The content of a gzip, bzip2, xz or one-file zip archive. Anything else, such as a workbook, stays as is."""
    try:
        for magic, opener in _UNPACKERS.items():
            if data.startswith(magic):
                return _read_within_limits(opener(packed := io.BytesIO(data)), origin, packed.tell)
        return _unzip(data, origin) if data.startswith(b"PK\x03\x04") else data
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{origin}: it cannot be unpacked ({error}). Download or export it again.") from None


def _unzip(data: bytes, origin: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [it for it in archive.infolist() if not it.is_dir() and not it.filename.startswith("__MACOSX/")]
        check_size(origin, sum(member.file_size for member in members), len(data))
        if any(member.filename in ("[Content_Types].xml", "content.xml") for member in members):
            return data
        if len(members) != 1:
            raise InputError(f"{origin}: the archive holds {len(members)} files. Unpack it, and name them with a glob.")
        return _read_within_limits(archive.open(members[0]), origin, lambda: len(data))


def _read_within_limits(stream: Any, origin: str, packed_so_far: Callable[[], int | None]) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        check_size(origin, content.tell() + len(chunk), packed_so_far())
        content.write(chunk)
    return content.getvalue()


def to_utf8(data: bytes, origin: str, declared: str | None, expected: Iterable[str], notes: list[str]) -> bytes:
    """`expected` holds names that the file should contain, which tell one legacy code page from another."""
    encoding = _marked_encoding(data) or declared
    if encoding is None and not _is_utf8(data):
        encoding = _encoding_of_names(data[:_SAMPLE], [name for name in expected if not name.isascii()])
        if encoding is None:
            encoding = _likeliest_encoding(data[:_SAMPLE])
            notes.append(f"{origin}: not plain UTF-8; it was read as {encoding}. If names look wrong, set encoding.")
        text = data.decode(encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
        data = re.sub("[\udc80-\udcff]", lambda stray: chr(ord(stray[0]) - 0xDC00), text).encode()  # as Latin-1
    elif encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{origin}, line {line}: not {encoding} text. Set encoding, or save it as UTF-8."
            ) from None
    if b"\xef" in data:  # files that were joined carry a mark each
        data = data.replace(codecs.BOM_UTF8, b"")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x00\x1a")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:1024])) > 8:
        raise InputError(f"{origin}: this is not a table that can be read. Export it as CSV, Excel or Parquet.")
    return _without_nulls(data, origin, notes) if b"\x00" in data else data


def _without_nulls(data: bytes, origin: str, notes: list[str]) -> bytes:
    """Drop the NUL bytes that a logger leaves on losing power. Its next line may begin where the torn one ended."""
    lines, torn = data.split(b"\n"), []
    for number, line in enumerate(lines):
        start, nulls, rest = line.rpartition(b"\x00" * 4)
        if nulls and len(rest) >= 4 and start[:4].strip(b"\x00") and rest.startswith(start[:4].strip(b"\x00")):
            lines[number] = rest
            torn.append(str(number + 1))
    if torn:
        notes.append(f"{origin}: a torn line was left out, at the start of line {', '.join(torn[:5])}.")
    return b"\n".join(lines).replace(b"\x00", b"")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data.startswith(codecs.BOM_UTF8) and _is_utf8(data):
        return "utf-8"
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _encoding_of_names(sample: bytes, expected: list[str]) -> str | None:
    def found(encoding: str) -> int:
        text = sample.decode(encoding, errors="replace").casefold()
        return sum(name.casefold() in text for name in expected)

    if expected and found(best := max(("utf-8", *_CODE_PAGES, *_WIDE_CODE_PAGES), key=found)):
        return best
    return None


def _likeliest_encoding(sample: bytes) -> str:
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 4 * as_utf8.count("\ufffd") > 0:  # UTF-8 with a stray byte
        return "utf-8"
    # A few scattered bytes (°, ², ü) give statistics nothing to work on; whole words of them do.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        words = b"\n".join(line for line in sample.splitlines() if not line.isascii())
        if guess := from_bytes(words, cp_isolation=[*_CODE_PAGES, *_WIDE_CODE_PAGES]).best():
            return guess.encoding
    return "cp1252"
