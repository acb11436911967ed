"""The words for a syntax error."""

import unicodedata
from itertools import pairwise

from hesc.dsl.diagnostics import Diagnostic, Origin, did_you_mean
from hesc.dsl.tokens import CLOSERS, NEWLINE, Token

_FORMS = {
    "use": '`use std.power` or `use "parts.hes"`',
    "set": '`set Bus = 1..30` or `set Tech = {"wind", "pv"}`',
    "time": "`time Hour = 1..24 step 1 per Season weight days`",
    "param": "`param name = value` or `param name[Set] = [1, 2]`",
    "func": "`func name(a, b) = expression`",
    "var": "`var name[Set] integer in 0..10`",
    "size": "`size name >= 0`",
    "random": "`random name[time] in 0..1`",
    "let": "`let name = expression`",
    "account": "`account name[time]`",
    "uncertainty": "`uncertainty Name = samples(…)`",
    "device": "`device Name(a, b = 1) { … }`",
    "upper": "`upper { … }`",
    "lower": "`lower name { … }`",
    "agent": "`agent name { key = value }`",
    "minimize": "`minimize expression`",
    "maximize": "`maximize expression`",
    "require": '`require condition, "message"`',
    "for": "`for i in Set { … }`",
    "if": "`if condition { … } else { … }`",
}
_STRAYS = {
    "'": "strings are in double quotes",
    "‘": "strings are in double quotes",
    "’": "strings are in double quotes",
    ";": "a statement ends at the end of its line",
    "%": "write a share as a number, such as 0.05, and a remainder as `mod(a, b)`",
    "&": "write `and`",
    "|": "write `or`, or `abs(x)`",
    "!": "write `not`",
    "\\": "a statement goes on inside brackets, and after a trailing operator",
    "…": "a range is written `0..10`",
    "∞": "write `inf`",
    "²": "write `^2`",
    "³": "write `^3`",
    "∑": "write `sum(…)`",
}
_PAIRS = {
    ("*", "*"): "a power is written `a^b`",
    ("/", "/"): "a comment starts with `#`",
    ("=", "<"): "write `<=`",
    ("<", ">"): "write `!=`",
    ("..", "."): "a range is written `0..10`",
}


def syntax_error(statement: list[Token], accepted: set[str]) -> Diagnostic:
    """`statement` runs from the statement's first token to the one that does not fit."""
    token = statement[-1]
    if token.type == "STRAY":
        return _stray(token)
    unclosed = [each for each in statement[:-1] if each.unclosed and not each.opens_block]
    if unclosed:
        opener = unclosed[-1]
        hint = f"add a `{CLOSERS[opener.text]}`"
        return Diagnostic(f"this `{opener.text}` is never closed", Origin(opener.span), hint)
    found = "end of the line" if token.type == NEWLINE else f"`{token.text[:40]}`"
    return Diagnostic(f"unexpected {found}", Origin(token.span), _hint(statement, accepted))


def _stray(token: Token) -> Diagnostic:
    if token.text in '"“”':
        return Diagnostic(
            "this string is never closed", Origin(token.span), 'end it with `"` on the same line'
        )
    name = unicodedata.name(token.text, f"U+{ord(token.text):04X}").lower()
    shown = f"`{token.text}` ({name})" if token.text.isprintable() else name
    return Diagnostic(f"unexpected character {shown}", Origin(token.span), _STRAYS.get(token.text, ""))


def _hint(statement: list[Token], accepted: set[str]) -> str:
    first, token = statement[0], statement[-1]
    for pair in pairwise(each.text for each in statement[-2:]):
        if pair in _PAIRS:
            return _PAIRS[pair]
    if len(statement) == 1:
        if token.text in CLOSERS.values():
            return "no bracket is open here"
        return "to go on with a statement, end the line before with the operator"
    if len(statement) == 2 and first.type == "NAME" and first.text not in _FORMS:
        return did_you_mean(first.text, _FORMS) or "a statement begins with a keyword, or is a constraint"
    if statement[-2].type == "NUMBER" and (token.type == "NAME" or token.text == "(") and "STAR" in accepted:
        return "a product needs its `*`, and a number takes no unit"
    if first.text in _FORMS:
        return f"the form is {_FORMS[first.text]}"
    if token.text == "=":
        return "write `==` for a constraint"
    return (
        "a value is missing before this" if "NUMBER" in accepted else "an operator or a comma may be missing"
    )
