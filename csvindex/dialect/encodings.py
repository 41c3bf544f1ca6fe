"""Which encodings can be scanned as bytes, which one a file is in, and what invalid bytes become."""

import codecs
from functools import lru_cache

from csvindex.errors import CsvFormatError, OptionError, option, phrase
from csvindex.regexes import regex

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BOMS = {
    "utf-32-le": codecs.BOM_UTF32_LE,
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-8": codecs.BOM_UTF8,
}
_STATEFUL = ("iso2022", "hz", "utf-7")
_NOT_FOR_FILES = ("unicode-escape", "raw-unicode-escape", "idna", "punycode", "undefined", "charmap")
_PROBE_BYTES = 4096
_ASCII_TEXT = regex(r"[\t\r\n -~]")
_NOT_PLAIN_TEXT = regex("[\x01-\x08\x0e-\x1a\ufffd]")

# Western text has an accent here and there. Other scripts fill whole words with high bytes, or
# alternate them with ASCII, as the kana of cp932 and much of Big5 do.
_FOREIGN_WORD = regex(rb"(?:[\x81-\x83][\x40-\xfc]){2,}+|(?:[\x81-\xfe][\x40-\xfe]){4,}+|[\x80-\xff]{3,}+")
_MIN_FOREIGN_BYTES = 4
_ASCII_BYTES = bytes(range(128))

_GUESS = "csvindex-cp1252"
_CP1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _read_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return _CP1252[error.object[error.start]], error.start + 1


codecs.register_error(_GUESS, _read_as_cp1252)


def unit_bytes(encoding: str) -> int:
    """The size of an ASCII character."""
    return 2 if encoding.startswith("utf-16") else 4 if encoding.startswith("utf-32") else 1


def decode(raw: bytes, encoding: str, guessed: bool, is_whole: bool = True) -> tuple[str, bool]:
    """The text, and whether any bytes were invalid: cp1252 in guessed UTF-8, else U+FFFD.

    Unless `raw` is whole, a character that its end cuts is left out.
    """
    decoder = codecs.getincrementaldecoder(encoding)
    try:
        return decoder().decode(raw, is_whole), False
    except UnicodeDecodeError:
        # An error handler is called for each byte, so text with no UTF-8 in it takes a quicker way.
        if is_whole and _error_handler(encoding, guessed) == _GUESS and raw.decode(errors="ignore").isascii():
            return codecs.charmap_decode(raw, "strict", _CP1252)[0], True
        return decoder(_error_handler(encoding, guessed)).decode(raw, is_whole), True


def _error_handler(encoding: str, guessed: bool) -> str:
    return _GUESS if guessed and encoding == "utf-8" else "replace"


def invalid_text_message(file_name: str, place: str, encoding: str, guessed: bool) -> str:
    """The warning for invalid bytes. `place` is a phrase such as "line 7" or "the header"."""
    reading = "Windows-1252" if _error_handler(encoding, guessed) == _GUESS else "U+FFFD"
    return f"{file_name}, {place}: bytes that are not valid {encoding} are read as {reading}. " + phrase(
        "Pass `encoding` with the file's encoding, such as 'cp1252', 'cp1250' or 'cp932'."
    )


@lru_cache(maxsize=64)
def canonical_encoding(name: str) -> str:
    """The codec's own name, if rows in it can be found without decoding all that is before them."""
    try:
        codec = codecs.lookup(name).name
    except (LookupError, ValueError):
        remedy = "Pass the name of a Python codec, such as 'utf-8' or 'cp1252'."
        raise OptionError(option("encoding", name) + f" is not known. {remedy}") from None
    if fault := _codec_fault(codec):
        raise OptionError(option("encoding", name) + f" {fault}. Convert the file to UTF-8 first.")
    return codec


def _codec_fault(codec: str) -> str | None:
    if codec.startswith(("utf-8", "utf-16", "utf-32")):
        return None
    if codec.startswith(_STATEFUL):
        return "is stateful, so a row cannot be read from its offset alone"
    if codec in _NOT_FOR_FILES:
        return "is not a text encoding"
    try:
        characters = [bytes([byte]).decode(codec, "replace") for byte in range(256)]
    except LookupError:
        return "is not a text encoding"
    if characters[0x40] == " ":
        return "is EBCDIC, which is not supported"
    if "".join(characters[:128]) != _ASCII_BYTES.decode() or any(map(str.isascii, characters[128:])):
        return "is not compatible with ASCII"
    return None


def find_encoding(sample: bytes, given: str | None, file_name: str) -> tuple[str, int]:
    """The codec that reads the file after its byte-order mark, and the length of that mark."""
    marked = next((encoding for encoding, bom in _BOMS.items() if sample.startswith(bom)), None)
    found = marked or _evident_wide_encoding(sample[:_PROBE_BYTES])
    bom_bytes = len(_BOMS[marked]) if marked else 0
    if given is None:
        return found or "utf-8", bom_bytes
    wanted = given.removesuffix("-sig")
    if found and found.startswith(wanted):
        return found, bom_bytes
    if not found and wanted not in ("utf-16", "utf-32"):
        return wanted, 0
    overruled = phrase("but `encoding={}` was given. Leave `encoding` out.", given)
    if marked:
        raise CsvFormatError(f"{file_name} starts with the byte-order mark of {marked}, " + overruled)
    if wanted in ("utf-16", "utf-32"):
        remedy = phrase("Leave `encoding` out, or pass '{}-le' or '{}-be'.", wanted, wanted)
        raise CsvFormatError(f"{file_name} has no byte-order mark and does not look like {wanted}. " + remedy)
    if found and len(sample) >= 32:  # Fewer bytes are too little evidence to overrule the user.
        raise CsvFormatError(f"{file_name} is evidently {found}, " + overruled)
    return wanted, 0


def _evident_wide_encoding(probe: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 without a mark by the zero bytes of its ASCII characters."""
    if probe.count(0) < 2:
        return None
    is_narrow_text = not _NOT_PLAIN_TEXT.search(decode(probe, "utf-8", False, False)[0])
    best, best_share = None, 0.0
    for encoding in _BOMS:
        if unit_bytes(encoding) == 1:
            continue
        text, is_invalid = decode(probe, encoding, False, False)
        if is_invalid or not text:
            continue
        share = len(_ASCII_TEXT.findall(text)) / len(text)
        # In other scripts only the delimiters and line ends are ASCII. But then most such bytes are
        # characters, whereas narrow text with a NUL after each field has half of them at odd offsets.
        are_marks_aligned = sum(map(text.count, ",\r\n")) > 0.6 * sum(map(probe.count, b",\r\n"))
        is_other_script = (
            are_marks_aligned and share > 0.05 and (unit_bytes(encoding) == 4 or not is_narrow_text)
        )
        if (share > 0.5 or is_other_script) and share > best_share:
            best, best_share = encoding, share
    return best


def refuse_foreign_code_page(sample: bytes, file_name: str) -> None:
    """Refuse a sample that is not UTF-8, if Windows-1252 would plainly garble it too."""
    # Lines of sound UTF-8 say nothing of the others, which another program may have appended.
    sample = b"\n".join(line for line in sample.splitlines() if decode(line, "utf-8", False)[1])
    num_high = len(sample.translate(None, _ASCII_BYTES))
    num_invalid = len(sample) - len(sample.decode("utf-8", "ignore").encode())
    num_foreign = sum(map(len, _FOREIGN_WORD.findall(sample)))
    if 3 * num_invalid > num_high and num_invalid >= _MIN_FOREIGN_BYTES and 3 * num_foreign > num_high:
        pages = "'cp1251' (Cyrillic), 'cp932' (Japanese), 'gbk' or 'big5' (Chinese) or 'cp949' (Korean)"
        remedy = phrase("Pass `encoding` with its code page, such as {}.", pages)
        raise CsvFormatError(f"{file_name} is neither UTF-8 nor Western European text. " + remedy)
