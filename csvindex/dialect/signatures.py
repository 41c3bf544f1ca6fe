"""Names the files that are not CSV. Each signature is long enough that no header starts with it."""

import re

from csvindex.errors import CsvFormatError, either, phrase
from csvindex.regexes import regex
from csvindex.source.codecs import is_packed

_EXPORT = "Export the table as CSV."
_SAVE = "Save the sheet as CSV."
_UNPACK = "Unpack it, and name the CSV file inside."
_CHECK = "Name a CSV file."
_OPEN = either("Open it with load_index or load_table.", "Name the CSV file that it was built from.")
_PROBE_LENGTH = 4096

_BINARY_KINDS = (
    (rb"\x89CSVIDX\n", "a file that csvindex saved", _OPEN),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Excel workbook (xls) or another Office file", _SAVE),
    (rb"PAR[1E](?:\x15|.{0,3}\x00\x00)", "a Parquet file", _EXPORT),
    (rb"ARROW1\x00\x00|\xff\xff\xff\xff..\x00\x00", "an Arrow (Feather) file", _EXPORT),
    (rb"SQLite format 3\x00", "an SQLite database", _EXPORT),
    (rb".{8}DUCK.\x00\x00\x00", "a DuckDB database", _EXPORT),
    (rb"Obj\x01.{0,4}avro\.", "an Avro file", _EXPORT),
    (rb"\x89HDF\r\n\x1a\n", "an HDF5 file", _EXPORT),
    (rb"\x93NUMPY[\x01-\x03]", "a NumPy array", _EXPORT),
    (rb"%PDF-\d\.\d\s", "a PDF document", _EXPORT),
    (rb"\x89PNG\r\n\x1a\n", "a PNG image", _CHECK),
    (rb"\xff\xd8\xff[\xc0-\xfe]", "a JPEG image", _CHECK),
    (rb"GIF8[79]a.[\x00-\x08].[\x00-\x08]", "a GIF image", _CHECK),
    (rb"II\*\x00|MM\x00\*", "a TIFF image", _CHECK),
    (rb"RIFF.{4}WEBPVP8", "a WebP image", _CHECK),
    (rb"\x04\x22\x4d\x18", "compressed with lz4", "Decompress it first."),
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar(?:\x0000|  \x00)", "a tar archive", _UNPACK),
)
_TEXT_KINDS = (
    (r'(?:\[\s*+)*+\{\s*+"[^"\r\n]*+"\s*+:|\[\s*+\[\s*+["\d-]|\[[\r\n]\s*+["\d]', "JSON", _EXPORT),
    (r"(?i:(?:<!--.*?-->\s*+)?<(?:!doctype\s+html|html[\s>]|table[\s>]\s*+[\w<]))", "HTML", _EXPORT),
    (r"<\?xml\s|<[\w:]++\s++xmlns[:=]", "XML", _EXPORT),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch its content with `git lfs pull`."),
    (r"```\w*+[\r\n]", "a Markdown code block", phrase("Pass `comment={}` to leave its fences out.", "```")),
)
_BINARY_SIGNATURE = regex(b"|".join(b"(%s)" % kind[0] for kind in _BINARY_KINDS), re.DOTALL)
_TEXT_SIGNATURE = regex("|".join(f"({kind[0]})" for kind in _TEXT_KINDS), re.DOTALL)

# Text has no use for these. It does hold tabs, form feeds, colour codes, ASCII's own separators
# and, from fixed-width exports, NULs.
_CONTROL = regex(r"[\x01-\x08\x0e-\x19]")
_MAX_CONTROL_SHARE = 0.02  # In random bytes the share is 0.08.
_HIVE_MARKS = "\x01\x02\x03"  # Hive puts these between fields, items, and a map's keys and values.


def refuse_known_binary(sample: bytes, file_name: str) -> None:
    if is_packed(sample):
        raise _not_csv(file_name, "compressed data inside compressed data", "Decompress it once first.")
    if match := _BINARY_SIGNATURE.match(sample):
        assert match.lastindex is not None
        raise _not_csv(file_name, *_BINARY_KINDS[match.lastindex - 1][1:])


def refuse_other_binary(text: str, marks: str, file_name: str) -> None:
    """`marks` are the characters that the options give a meaning, such as a delimiter of \\x01."""
    probe = text[:_PROBE_LENGTH]
    if "\x01" in probe and "\0" not in probe:
        marks += _HIVE_MARKS
    controls = [control for control in _CONTROL.findall(probe) if control not in marks]
    num_nuls = 0 if "\0" in marks else probe.count("\0")
    is_noise = len(controls) > _MAX_CONTROL_SHARE * len(probe) and len(set(controls)) + bool(num_nuls) > 2
    is_mostly_nul = 2 * num_nuls > len(probe) and (
        bool(controls) or not probe.strip("\0") or "\0" in probe[:1]
    )
    if is_noise or is_mostly_nul:
        raise _not_csv(file_name, "binary data", phrase("If it is text after all, pass `encoding`."))


def refuse_other_text(text: str, file_name: str) -> None:
    if match := _TEXT_SIGNATURE.match(text[:_PROBE_LENGTH].lstrip()):
        assert match.lastindex is not None
        kind, remedy = _TEXT_KINDS[match.lastindex - 1][1:]
        raise _not_csv(file_name, kind, remedy + phrase(" To read it as CSV as it is, pass `skip_rows=0`."))


def _not_csv(file_name: str, kind: str, remedy: str) -> CsvFormatError:
    return CsvFormatError(f"{file_name} is {kind}, not a CSV file. " + remedy)
