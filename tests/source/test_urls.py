"""What of a URL is saved, and what is shown."""

import pytest

from csvindex.source.location import Location
from csvindex.source.urls import redacted, shown


@pytest.mark.parametrize(
    ("url", "bare"),
    [
        ("ftp://me:p@s?s@host:21/a.csv", "ftp://host:21/a.csv"),
        ("https://token@host:8443/a@b.csv?X-Amz-Signature=1", "https://host:8443/a@b.csv"),
        ("https://host:8443?user=a@b", "https://host:8443"),
        ("https://me:pw@[::1]:8443/a.csv", "https://[::1]:8443/a.csv"),
        ("sftp://me:pa/ss@host/a.csv", "sftp://host/a.csv"),
        ("sftp://me:/pass@host/a.csv", "sftp://host/a.csv"),
        ("sftp://me:123456/pass@host/a.csv", "sftp://host/a.csv"),
        ("sftp://me:pa/s@s/word@host:22/a.csv", "sftp://host:22/a.csv"),
        ("ftp://me@example.org:pa/ss@host/a.csv", "ftp://host/a.csv"),
        ("https://me:pa/ss@host/a.csv?user=a@b&sig=1", "https://host/a.csv"),
        ("s3://id:se/cr+et@bucket/a.csv", "s3://bucket/a.csv"),
        ("oci://me:pw@bucket/a.csv", "oci://bucket/a.csv"),
        ("gist://me:token@1234/a.csv", "gist://1234/a.csv"),
        ("abfs://box@account.example/a.csv?sv=1&sig=2", "abfs://box@account.example/a.csv"),
        ("abfs://box/folder?sig=a/b", "abfs://box/folder"),
        ("s3://bucket/a.csv?versionId=a/b", "s3://bucket/a.csv"),
        ("s3://bucket/a?.csv?sig=1", "s3://bucket/a?.csv"),
        ("zip://a.csv::https://me:pw@host/b.zip?token", "zip://a.csv::https://host/b.zip"),
    ],
)
def test_credentials_are_dropped(url, bare):
    assert redacted(url) == redacted(bare) == bare
    assert shown(url) in (bare, bare.replace("://", "://***@"))


@pytest.mark.parametrize(
    "url",
    [
        "github://org:repo@main/a.csv",
        "github://org:repo@/a.csv",
        "git://folder:main@a.csv",
        "oci://bucket@namespace/a.csv",
        "hf://model@main/a.csv",
        "zip://me@2x.csv::oci://bucket@namespace/b.zip",
        "memory://a@b.csv",
        "s3://arn:aws:s3:eu-west-1:1:accesspoint/name/a@b/c.csv",
        "s3://bucket/me@example.org/a.csv",
        "http://127.0.0.1:8000/me@example.org/a.csv",
        "s3://bucket/year=202?/day=1/*.csv",
        "s3://bucket/?ay=1/*.csv",
        "s3://bucket/part-?-key=1.csv",
        "s3://bucket/y?ar=2024/",
        "gs://bucket/??y=1/**",
    ],
)
def test_what_names_the_file_is_kept(url):
    assert redacted(url) == shown(url) == url


@pytest.mark.parametrize("url", ["ftp://me:12/34@host/a.csv", "ftp://me:p@s/s@host/a.csv"])
def test_what_could_be_a_password_or_a_path_is_not_shown(url):
    assert Location.of(url).name == "ftp://***@host/a.csv"


def test_redaction_does_not_send_a_valid_url_to_another_host():
    assert (
        redacted("http://me:pw@store:9000/me@example.org/a.csv") == "http://store:9000/me@example.org/a.csv"
    )


@pytest.mark.parametrize(
    ("folder", "file"),
    [("s3://bucket/why?/", "s3://bucket/why?/a.csv"), ("abfs://box/in?sig=1", "abfs://box/in/a.csv?sig=1")],
)
def test_a_child_goes_before_a_query_only(folder, file):
    assert Location.of(folder).child("a.csv").access.url == file
