"""Commands for a user to paste."""

import os
import re
import shlex
from collections.abc import Iterable


def command_line(words: Iterable[str], *, windows: bool = os.name == "nt") -> str:
    """Double quotes mean the same to cmd.exe, PowerShell and a POSIX shell, so they are used where they can be."""
    return " ".join(_quoted(word, windows) for word in words)


def _quoted(word: str, windows: bool) -> str:
    if re.fullmatch(r"[\w.,/:=+-]+", word):
        return word
    if not re.search(r'["$`!%]|\\\\|\\$', word):
        return f'"{word}"'
    if not windows:
        return shlex.quote(word)
    # cmd.exe expands %NAME% even inside quotes, and a backslash before a quote escapes it.
    parts = (re.sub(r'(\\*)("|$)', r"\1\1\2\2", part) for part in word.split("%"))
    return "^%".join(f'"{part}"' if part else "" for part in parts)
