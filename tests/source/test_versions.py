"""When a store's tag or time vouches for the content."""

import io
import os
import tarfile
from datetime import UTC, datetime

import pytest

from csvindex import StaleIndexError, build_index
from csvindex.source.versions import version_of

NOW = datetime(2024, 1, 31, 9, 5, 30, tzinfo=UTC)
HASH = "0123456789abcdef" * 2
EARLIER = "Wed, 31 Jan 2024 08:00:00 GMT"


@pytest.mark.parametrize(
    ("info", "version"),
    [
        ({}, None),
        ({"ETag": '"a"'}, "1:a"),
        ({"mtime": 900}, "1:900"),
        ({"mtime": NOW.timestamp()}, None),
        ({"mtime": NOW.timestamp() + 0.25}, f"1:{NOW.timestamp() + 0.25}"),
        ({"ETag": '"a"', "Last-Modified": EARLIER}, "1:a"),
        ({"ETag": '"a"', "Last-Modified": EARLIER, "Date": EARLIER}, None),
        ({"ETag": HASH, "Last-Modified": "Wed, 31 Jan 2024 09:05:30 GMT"}, None),
        ({"etag": "a", "modify": "2024-01-31T09:05:30Z"}, None),
        ({"ETag": '"a"', "LastModified": NOW}, None),
        ({"ETag": f'"{HASH}-2"', "LastModified": NOW}, f"1:{HASH}-2"),
        ({"etag": "a", "generation": "7", "updated": "2024-01-31T09:05:30Z"}, "1:a"),
        ({"modify": "20240131090530"}, None),
        ({"modify": "20240131090500"}, "1:20240131090500"),
        ({"modify": "Jan 31 09:05"}, None),
        ({"modify": "Jan 31 14:35"}, None),
        ({"modify": "Jan 31 09:03"}, "1:Jan 31 09:03"),
        ({"modify": "Jan 29 09:05"}, "1:Jan 29 09:05"),
    ],
)
def test_a_version_needs_a_content_tag_or_a_settled_time(monkeypatch, info, version):
    monkeypatch.setattr("time.time", lambda: NOW.timestamp() + 0.5)
    assert version_of({"size": 1, **info}) == version


def test_a_new_archive_is_noticed_though_its_member_has_the_same_size_and_time(tmp_path):
    path = tmp_path / "a.tar"

    def pack(text, seconds):
        member = tarfile.TarInfo("a.csv")
        member.size, member.mtime = len(text), 1000
        with tarfile.open(path, "w") as tar:
            tar.addfile(member, io.BytesIO(text))
        os.utime(path, (seconds, seconds))

    pack(b"key,n\na,1\nb,2\n", 2000)
    index = build_index(f"tar://a.csv::{path.as_uri()}", "key")
    assert index.rows("a") == [{"key": "a", "n": "1"}]
    pack(b"key,n\nb,2\na,1\n", 3000)
    with pytest.raises(StaleIndexError):
        index.rows("a")
