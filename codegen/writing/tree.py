"""The few kinds of statement that generated code is built from, and their layout."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs

WIDTH = 120
_INDENT = "    "


@attrs.frozen
class Group:
    """Items in brackets, on one line if they fit and else one a line. An item is text or another group."""

    opening: str
    items: Sequence[Any]
    closing: str

    def flat(self) -> str:
        items = [item.flat() if isinstance(item, Group) else item for item in self.items]
        lone_in_tuple = len(items) == 1 and self.opening.endswith("(") and not self.opening[-2:-1].isalpha()
        return f"{self.opening}{', '.join(items)}{',' * lone_in_tuple}{self.closing}"

    def after(self, prefix: str) -> "Group":
        return attrs.evolve(self, opening=prefix + self.opening)


@attrs.frozen
class Block:
    """A line that ends in a colon, and what is indented under it."""

    header: str
    body: Sequence[Any]


Statement = str | Group | Block


def prefixed(prefix: str, value: str | Group) -> str | Group:
    return value.after(prefix) if isinstance(value, Group) else prefix + value


def call(function: str, *arguments: str | Group, **keywords: str | Group) -> Group:
    return Group(f"{function}(", [*arguments, *(prefixed(f"{key}=", value) for key, value in keywords.items())], ")")


def function(decorator: str, name: str, arguments: str, doc: str, body: Sequence[Statement]) -> list[Statement]:
    return ["", "", f"@{decorator}", Block(f"def {name}({arguments}):", [f'"""{doc}"""', *body])]


def render(statements: Sequence[Statement]) -> str:
    return "".join(f"{line}\n" for statement in statements for line in _lines(statement, ""))


def _lines(node: Statement, indent: str, suffix: str = "") -> Iterator[str]:
    if isinstance(node, Block):
        yield indent + node.header
        for statement in node.body:
            yield from _lines(statement, indent + _INDENT)
    elif isinstance(node, str):
        yield indent + node + suffix if node else ""
    elif len(line := indent + node.flat() + suffix) <= WIDTH:
        yield line
    else:
        yield indent + node.opening
        for item in node.items:
            yield from _lines(item, indent + _INDENT, ",")
        yield indent + node.closing + suffix
