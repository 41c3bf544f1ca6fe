"""Whole copies of remote files. One is made if the server gives no ranges and the URL asks for a cache."""

import os
import tempfile
import weakref

from csvindex.errors import file_error
from csvindex.source.local import LocalFile
from csvindex.source.store import Store
from csvindex.source.versions import version_of

_MAX_KEPT = 16

_kept: dict[str, tuple[str, "Download"]] = {}  # By URL, each with its version.


class Download:
    """A temporary file without a name. It is deleted when nothing refers to this object any more."""

    def __init__(self, store: Store) -> None:
        try:
            scratch = tempfile.TemporaryDirectory(prefix="csvindex-")
        except OSError as error:
            raise file_error(error, "make a temporary copy of", store.name) from None
        with scratch as folder:
            path = os.path.join(folder, "copy")
            store.call("read", lambda: store.fs.get_file(store.path, path))
            self.file = LocalFile(path, store.name)
        weakref.finalize(self, self.file.close)


def kept_download(url: str, version: str | None) -> Download | None:
    kept = _kept.get(url)
    return kept[1] if kept and kept[0] == version else None


def downloaded(store: Store, url: str, version: str | None) -> Download:
    """Download the file. The copy is kept for later calls only if the version did not change meanwhile."""
    download = Download(store)
    if version is not None and version_of(store.info()) == version:
        _kept[url] = version, download
        for oldest in list(_kept)[:-_MAX_KEPT]:
            _kept.pop(oldest, None)
    return download
