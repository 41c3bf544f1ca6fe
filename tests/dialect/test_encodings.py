"""Finding the encoding."""

import pytest

from csvindex.dialect.encodings import decode, invalid_text_message, unit_bytes
from csvindex.dialect.head import SAMPLE_BYTES
from csvindex.errors import CsvFormatError
from tests.dialect.heads import head_of


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("bom", ["", "\ufeff"])
@pytest.mark.parametrize("names", [("bin", "\U0001f9f1"), ("商品名称", "数量单位"), ("товар", "число")])
def test_unicode_encodings(encoding, bom, names):
    header = bom + "\t".join(names) + "\r\n"
    content = (header + f"{names[0]}\t3\r\n" * 3).encode(encoding)
    for given in (None, encoding, encoding[:6], *["utf-8-sig"] * (encoding == "utf-8")):
        head = head_of(content, encoding=given)
        assert (head.dialect.encoding, head.columns) == (encoding, names)
        assert (head.data_start, head.has_invalid_text) == (len(header.encode(encoding)), False)
    assert unit_bytes(encoding) == len("a".encode(encoding))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp932", "ポイント表"),
        ("gbk", "商品名称"),
        ("big5", "許功蓋商品名稱"),
        ("cp949", "상품명"),
        ("cp1251", "товар"),
    ],
)
def test_legacy_code_page_needs_its_name(encoding, name):
    header = f"{name}|qty\n".encode(encoding)
    head = head_of(header + b"x|1\n", encoding=encoding)
    assert (head.columns, head.data_start) == ((name, "qty"), len(header))
    with pytest.raises(CsvFormatError, match="encoding="):
        head_of(header + b"x|1\n")


def test_western_text_is_guessed():
    header = "Größe,ação,€\n".encode("cp1252")
    head = head_of(header + b"1,2,3\n")
    assert (head.columns, head.data_start, head.has_invalid_text) == (
        ("Größe", "ação", "€"),
        len(header),
        True,
    )
    assert "Windows-1252" in invalid_text_message("f.csv", "line 1", head.dialect.encoding, True)
    assert "encoding=" in invalid_text_message("f.csv", "line 1", head.dialect.encoding, False)


def test_invalid_bytes():
    raw = "é".encode() + b"\x80\x81\xe9"
    assert decode(raw, "utf-8", True) == ("é€\x81é", True)
    assert decode(raw, "utf-8", False) == ("é\ufffd\ufffd\ufffd", True)
    assert decode(raw[:2], "utf-8", True) == ("é", False)
    assert head_of("名,数\n商品,1\n".encode() + b"\xe5\x95,2\n").has_invalid_text


@pytest.mark.parametrize("padding", ["", "x", "xx"])
def test_character_cut_by_the_sample_is_not_invalid(padding):
    assert not head_of(f"a,b\n1,2\n{padding}" + "茶" * SAMPLE_BYTES, "a").has_invalid_text


@pytest.mark.parametrize(
    ("content", "given"),
    [
        ("a,b\n".encode("utf-8-sig"), "cp1252"),
        ("\ufeffa,b\n".encode("utf-16-be"), "utf-16-le"),
        ("a,b\n".encode("utf-16-le") * 9, "utf-8"),
        (b"a,b\n1,2\n", "utf-16"),
    ],
)
def test_encoding_that_the_file_contradicts(content, given):
    with pytest.raises(CsvFormatError, match="encoding="):
        head_of(content, encoding=given)
