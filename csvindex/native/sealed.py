"""Files that begin with a hash of their content and of a key, so that a damaged or stray one is never run."""

import os
import threading

import xxhash

_DIGEST_BYTES = 16


def _digest(key: bytes, content: bytes) -> bytes:
    return xxhash.xxh3_128_digest(key + content)


def read(path: str, key: bytes) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:
            stored = file.readall()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    return content if stored[:_DIGEST_BYTES] == _digest(key, content) else None


def write(path: str, key: bytes, content: bytes) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    draft = f"{path}.{os.getpid()}.{threading.get_ident()}"
    with open(draft, "wb") as file:
        file.write(_digest(key, content) + content)
    os.replace(draft, path)
