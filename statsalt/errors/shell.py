r"""Write a word of a command so that the user's shell passes it on unchanged.

``shlex.quote`` serves only POSIX shells. On Windows nothing tells cmd.exe from
PowerShell, and the two share no way to quote ``$`` or ``%PATH%``. So there such a
character is written by its number, as in ``\u{24}``, which the command reads back.
"""

from __future__ import annotations

import os
import re
import shlex
import sys

_BARE = re.compile(r"[./-]*\w[\w.=%:,/+-]*", re.ASCII)
# What a POSIX shell acts on even between double quotes.
_POSIX = re.compile(r"""["$`\\]|!(?!=)""")
# The same for cmd.exe or PowerShell, which also ends a string at a curved quote.
_WINDOWS = re.compile(r"""["$`\u201c-\u201e]|!(?!=)|%(?=.*%)|\\$""")
# A control character cannot be printed or pasted in any shell.
_ANYWHERE = re.compile(r"[\x00-\x1f\x7f-\x9f]|\\(?=u\{)")
_NUMBERED = re.compile(r"\\u\{([0-9a-f]{1,4})\}")


def quoted(word: str) -> str:
    """Quote a word. Double quotes are preferred, since every shell takes them."""
    word = _ANYWHERE.sub(_numbered, word)
    if _BARE.fullmatch(word) and word.count("%") < 2:
        return word
    if os.name == "nt" or sys.platform == "win32":
        return '"' + _WINDOWS.sub(_numbered, word) + '"'
    return shlex.quote(word) if _POSIX.search(word) else f'"{word}"'


def _numbered(match: re.Match[str]) -> str:
    return f"\\u{{{ord(match[0]):x}}}"


def restored(word: str) -> str:
    """Put back the characters that ``quoted`` wrote by their numbers."""
    return _NUMBERED.sub(lambda match: chr(int(match[1], 16)), word)
