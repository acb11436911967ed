"""Bytes and text of users' files, in whatever encoding they were saved."""

import codecs
import gzip
import io
import re
from pathlib import Path

from hesc.data.errors import DataError, refusing_damage
from hesc.limits import DATA_BYTES, Limit
from hesc.outputs import note_input

SAVE_AS_UTF8 = "save it as UTF-8 text"
# UTF-32 comes first, for its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_SCRIPTS = ["gb18030", "cp950", "cp932", "cp949", "cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_SAMPLE = 100_000


def read_bytes(path: Path | str, limit: Limit = DATA_BYTES) -> bytes:
    file = Path(path)
    note_input(file)
    try:
        if file.is_dir():
            raise DataError(path, "this is a folder, not a file", "name a file in it")
        with file.open("rb") as stream:
            # A pipe has no size to look up, so count what arrives.
            chunks, size = [], file.stat().st_size
            arrived = 0
            while max(size, arrived) <= limit.value and (chunk := stream.read(max(size - arrived, 1 << 20))):
                chunks.append(chunk)
                arrived += len(chunk)
    except FileNotFoundError:
        raise DataError(path, "there is no such file", "check the path") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise DataError(path, f"cannot read this file: {reason}", "check the path") from None
    if max(size, arrived) > limit.value:
        raise DataError(path, "the file has too many bytes", limit.hint)
    data = b"".join(chunks)
    return _unzipped(data, path, limit) if data.startswith(b"\x1f\x8b") else data


def _unzipped(data: bytes, path: Path | str, limit: Limit) -> bytes:
    with refusing_damage(str(path), "a gzip file"), gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        unpacked = stream.read(limit.value + 1)
    if len(unpacked) > limit.value:
        raise DataError(path, "the file unpacks to too many bytes", limit.hint)
    return unpacked


def read_text(path: Path | str, limit: Limit = DATA_BYTES) -> str:
    """The file's text, with no byte-order mark and with each line ended by a line feed."""
    return decode(read_bytes(path, limit), path)


def decode(data: bytes, path: Path | str) -> str:
    text, _ = _decoded(data, path)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def encode_like(text: str, original: bytes, path: Path | str) -> bytes:
    """A text in the encoding of `original`, with its byte-order mark and its line ends."""
    before, encoding = _decoded(original, path)
    mark = "\ufeff" * before.startswith("\ufeff")
    return (mark + (text.replace("\n", "\r\n") if "\r\n" in before else text)).encode(encoding)


def _decoded(data: bytes, path: Path | str) -> tuple[str, str]:
    """The text as it stands, and its encoding."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text, encoding = data.decode(marked or "utf-8"), marked or "utf-8"
    except UnicodeDecodeError as error:
        if marked:
            problem = f"the file starts as {marked[:6].upper()}, but byte {error.start + 1} is not"
            raise DataError(path, problem, SAVE_AS_UTF8) from None
        text, encoding = _decode_code_page(data, path)
    if "\0" in text:
        raise DataError(path, "this is not a text file", SAVE_AS_UTF8)
    return text, encoding


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits, commas and line ends have a zero byte in UTF-16, always on the same side."""
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if len(data) % 2 or 20 * max(even, odd) <= min(len(data), 4096):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode_code_page(data: bytes, path: Path | str) -> tuple[str, str]:
    """No file declares its code page. Digits are the same in all, so only names rest on the guess."""
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    if _is_chinese(sample):
        candidates = ["gb18030", "cp1252"]
    elif re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}", sample):
        from charset_normalizer import from_bytes

        candidates = [match.encoding for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS)]
        candidates += ["gb18030", "cp1252"]
    else:
        candidates = ["cp1252", "cp1250", "gb18030"]
    for encoding in candidates:
        try:
            return data.decode(encoding), encoding
        except UnicodeDecodeError:
            continue
    raise DataError(path, "cannot tell how this file's text is encoded", SAVE_AS_UTF8)


def _is_chinese(sample: bytes) -> bool:
    """Whether GBK gives everyday characters. Accented Latin and Cyrillic give rare ones, or none."""
    text = sample.decode("gb18030", "replace")
    wide = [character.encode("gb2312", "ignore") for character in text if not character.isascii()]
    everyday = sum(b"\xa1" <= code < b"\xd8" for code in wide)
    inside_words = len(re.findall(r"[A-Za-z][\u4e00-\u9fff][a-z]", text))
    return "\ufffd" not in text[:-1] and everyday >= 0.7 * len(wide) > inside_words
