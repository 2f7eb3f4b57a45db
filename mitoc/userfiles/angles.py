"""Latitudes and longitudes as people type them."""

import re
import unicodedata

from mitoc.errors import FormatError

_PLAIN = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
        # Degree signs, with what code pages 437 and Mac Roman make of one when read as Windows-1252.
        **dict.fromkeys("\u00ba\u02da\u00f8\u00a1", "\u00b0"),
        **dict.fromkeys("\u2032\u2019\u2018\u00b4`", "'"),
        **dict.fromkeys("\u2033\u201d\u201c", '"'),
        **dict.fromkeys("\u200b\u200e\u200f", ""),
        ",": ".",
    }
)
_NUMBER = r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_DECIMAL = re.compile(rf"[+-]?{_NUMBER}(?:[eE][+-]?[0-9]+)?")
_ANGLE = re.compile(
    rf"""([NSEW])?\ ?([+-])?\ ?{_NUMBER}
    (?:(?:\ ?(?:°|DEG|D|:)\ ?|[\ -]){_NUMBER}
       (?:(?:\ ?(?:'|MIN|M|:)\ ?|[\ -]){_NUMBER}\ ?(?:"|''|SEC)?|\ ?(?:'|MIN|M))?
     |\ ?(?:°|DEG|D))?
    \ ?([NSEW])?""",
    re.VERBOSE,
)
_WORDS = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W", "DEGREES": "°"}


def parse_angle(text: str, axis: str) -> float:
    """Read a "latitude" or a "longitude": decimal, or degrees, minutes and seconds, with a sign or a letter."""
    plain = text.strip()
    if not _DECIMAL.fullmatch(plain):
        plain = " ".join(unicodedata.normalize("NFKC", text.translate(_PLAIN)).split()).lstrip("'")
    value = float(plain) if _DECIMAL.fullmatch(plain) else _sexagesimal(plain, text, axis)
    if abs(value) > (90 if axis == "latitude" else 360):
        hint = "; latitude and longitude look swapped" if axis == "latitude" and abs(value) <= 180 else ""
        raise FormatError(f"the {axis} {text.strip()!r} is out of range{hint}")
    return value


def _sexagesimal(plain: str, text: str, axis: str) -> float:
    # In 41d2m9s the last letter is a unit, and not the southern hemisphere.
    plain = re.sub(r"(m ?[0-9.]+ ?)s(?![a-z])", r'\1"', plain).upper()
    match = _ANGLE.fullmatch(re.sub("|".join(_WORDS), lambda word: _WORDS[word[0]], plain))
    if not match:
        raise FormatError(f"the {axis} {text.strip()!r} is not a number, nor degrees, minutes and seconds")
    before, sign, *numbers, after = match.groups()
    letter, parts = before or after, [number for number in numbers if number]
    if letter and letter not in ("NS" if axis == "latitude" else "EW"):
        raise FormatError(
            f"the {axis} {text.strip()!r} has the letter {letter}; latitude and longitude look swapped"
        )
    if (before and after) or (letter and sign == "-"):
        raise FormatError(f"the {axis} {text.strip()!r} gives its hemisphere twice, which is ambiguous")
    whole = parts[0].partition(".")[0]
    if letter and len(parts) == 1 and len(whole) == (6 if axis == "latitude" else 7):  # as in IGEOLO
        parts = [whole[:-4], whole[-4:-2], parts[0][len(whole) - 2 :]]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        raise FormatError(
            f"the {axis} {text.strip()!r} has minutes or seconds of 60 or more, or after a fraction"
        )
    value = sum(float(part) / 60**place for place, part in enumerate(parts))
    return -value if sign == "-" or letter in ("S", "W") else value
