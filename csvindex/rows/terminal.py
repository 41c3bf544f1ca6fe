"""Escaping control characters, so that text from a file cannot send commands to a terminal."""

from csvindex.regexes import regex

# C0 and C1 controls but for tab and line feed, and the marks that reverse the direction of text.
CONTROLS = regex("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)
