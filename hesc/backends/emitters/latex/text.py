"""Names, numbers and long lines in TeX. The modeller's text enters a document only through `escape`."""

import math
import re
import unicodedata
from collections.abc import Iterator

_COMMANDS = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _COMMANDS.split(), strict=True))
_SPELT = {name.removeprefix("var"): name for name in _GREEK.values()}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v"}
_SIGNS = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": "{`}",
    "[": "{[}",
    "*": "{*}",
}
_LINE = 100
"""About how many characters of mathematics fit across the page."""
_PIECES = re.compile(r" (?:[-+=<>]|\\(?:le|ge|ne|cdot|Rightarrow|quad|,)) |\\[a-zA-Z]+|\\.|.", re.DOTALL)
_WIDE = {
    r"\sum": 2.0,
    r"\quad": 2.0,
    r"\forall": 1.0,
    r"\in": 2.0,
    r"\glyph": 2.0,
    r"\max": 3.0,
    r"\min": 3.0,
}


def escape(text: str) -> str:
    """Any text, for TeX's text mode."""
    return "".join(map(_character, text))


def _character(character: str) -> str:
    if not character.isprintable():
        return " "
    if character.isascii():
        return _SIGNS.get(character, character)
    if character in _GREEK:
        return rf"\ensuremath{{\{_GREEK[character]}}}"
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return rf"\{_ACCENTS[accents[0]]}{{{letter}}}"
    return rf"\glyph{{{ord(character):04X}}}{{{character}}}"


def word(name: str, shape: str) -> str:
    """A name in mathematics. `shape` is `it`, `rm`, `sf` or `bf`."""
    if name in _SPELT or name in _GREEK:
        return f"{{\\{_SPELT.get(name) or _GREEK[name]}}}"
    if not re.fullmatch(r"\w+", name, re.ASCII):
        return rf"\text{shape}{{{escape(name)}}}"
    return name if shape == "it" and len(name) == 1 else rf"\math{shape}{{{escape(name)}}}"


def figure(value: float) -> str:
    if math.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    digits, _, exponent = f"{value:.12g}".partition("e")
    if not exponent:
        return digits
    return ("" if digits == "1" else digits + r"{\times}") + f"10^{{{int(exponent)}}}"


def lines(formula: str) -> list[str]:
    """A formula cut into lines that fit the page, before operators that stand in no braces."""
    found, used = [""], 0.0
    for term, width in _terms(formula):
        if used and used + width > _LINE:
            found.append("")
            used = 4.0
        found[-1] += term
        used += width
    return found


def _terms(formula: str) -> Iterator[tuple[str, float]]:
    """The stretches between the places where a line may end, each with an estimate of its width."""
    term, width, scales, last = "", 0.0, [1.0], ""
    for piece in _PIECES.findall(formula):
        if piece == "{":
            scales.append(scales[-1] * (0.6 if last in ("^", "_") else 1.0))
        elif piece == "}":
            scales.pop()
        elif piece[0] == " " and len(piece) > 1:
            if len(scales) == 1:
                yield term, width
                term, width = "", 0.0
            width += 2.5 * scales[-1]
        elif piece not in "^_ ":
            width += scales[-1] * (_WIDE.get(piece, 0.0) if piece[1:].isalpha() else 1.0)
        term, last = term + piece, piece
    yield term, width
