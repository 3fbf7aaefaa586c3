"""The places where an XPath 1.0 that computes would silently use the first of several nodes."""

import re
from collections.abc import Iterator

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|[\d.]+(?:[eE][+-]?\d+)?|[^\W\d][\w.-]*|[!<>]=|\S""")
_ARITHMETIC = {"+", "-", "*", "div", "mod"}
# These look at all the nodes of a set.
_LOGICAL = {"=", "!=", "<", "<=", ">", ">=", "and", "or"}
_FUNCTIONS_OF_SETS = {"sum", "count", "boolean", "not"}
_CALL = re.compile(r"([\w-]*)\s*\((.*)\)", re.DOTALL)


def single_valued_operands(expression: str) -> Iterator[str]:
    """The parts that are converted to one number or text, at any depth but not in predicates."""
    for operand, neighbours in _split(expression):
        if neighbours & _ARITHMETIC or not neighbours & _LOGICAL:
            yield operand
        call = _CALL.fullmatch(operand)
        if call and call[1] not in _FUNCTIONS_OF_SETS and _is_balanced(call[2]):
            yield from single_valued_operands(call[2])


def _split(expression: str) -> Iterator[tuple[str, set[str]]]:
    """The outermost operands and arguments, each with the operators on its two sides."""
    depth, start, before, follows_operand = 0, 0, "", False
    for token in _TOKEN.finditer(expression):
        text = token[0]
        # By section 3.7 of the standard, `*` and `div` are names unless an operand precedes them.
        is_name = not follows_operand and (text == "*" or text.isalpha())
        is_operator = text in {*_ARITHMETIC, *_LOGICAL, ","} and not is_name
        if is_operator and depth == 0:
            if operand := expression[start : token.start()].strip():
                yield operand, {before, text}
            start, before = token.end(), text
        depth += (text in ("(", "[")) - (text in (")", "]"))
        follows_operand = not is_operator and text not in ("@", ":", "(", "[", "/", "|")
    if operand := expression[start:].strip():
        yield operand, {before}


def _is_balanced(text: str) -> bool:
    """False for the inside of `(a)/b | (c)`, which only looks like one pair of parentheses."""
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token == "(") - (token == ")")
        if depth < 0:
            return False
    return True
