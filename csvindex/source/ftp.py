"""Listings over FTP that report their failures.

If fsspec cannot list a folder, it reports the folder as empty and its files as missing. So such answers
are checked with a second listing.
"""

import ftplib
import posixpath
from typing import Any

_FIELDS_OF_A_LINE = 9  # As `ls -l` prints it. The name is the last.
_PASSING_FAULT = "the first listing failed"


def info(fs: Any, path: str) -> dict[str, Any]:
    folder, name = posixpath.split(path)
    fs.invalidate_cache()  # The answer is read from the folder's listing.
    try:
        return fs.info(path)
    except FileNotFoundError:
        if name in _names(fs.ftp, folder):
            raise ftplib.error_temp(_PASSING_FAULT) from None
        raise


def ls(fs: Any, folder: str) -> list[dict[str, Any]]:
    fs.invalidate_cache()
    try:
        infos = fs.ls(folder, detail=True)
    except FileNotFoundError:
        if _names(fs.ftp, folder):
            raise ftplib.error_temp(_PASSING_FAULT) from None
        raise
    if not infos and _names(fs.ftp, folder):
        raise ftplib.error_temp(_PASSING_FAULT)
    return infos


def _names(connection: ftplib.FTP, folder: str) -> set[str]:
    """The names in a folder. A refused folder and a missing one give the same code, so we ask the parent."""
    try:
        return _listed(connection, folder) - {".", ".."}
    except ftplib.error_perm:
        parent, name = posixpath.split(folder.rstrip("/"))
        if not name or name in _names(connection, parent):
            raise PermissionError from None
        return set()


def _listed(connection: ftplib.FTP, folder: str) -> set[str]:
    try:
        return {name for name, facts in connection.mlsd(folder) if facts.get("type") not in ("cdir", "pdir")}
    except ftplib.error_perm:  # An old server has only LIST.
        lines: list[str] = []
        connection.dir(folder, lines.append)
        rows = (line.split(maxsplit=_FIELDS_OF_A_LINE - 1) for line in lines)
        return {row[-1].partition(" -> ")[0] for row in rows if len(row) == _FIELDS_OF_A_LINE}
