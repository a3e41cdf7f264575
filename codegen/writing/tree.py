"""The few kinds of statement that generated code is built from, and their layout."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

WIDTH = 120
_INDENT = "    "


@attrs.frozen
class Group:
    """Items in brackets, on one line if they fit and else one a line. An item is text or another group.

    If it `is_packed`, its items are texts, and each line takes as many as fit.
    """

    opening: str
    items: Sequence[Any]
    closing: str
    is_packed: bool = False

    def flat(self) -> str:
        items = [item.flat() if isinstance(item, Group) else item for item in self.items]
        is_tuple = self.opening.endswith("(") and not self.opening[-2:-1].isalpha()  # and not a call
        comma = "," if is_tuple and len(items) == 1 else ""
        return f"{self.opening}{', '.join(items)}{comma}{self.closing}"

    def packed(self) -> "Group":
        return attrs.evolve(self, is_packed=True)

    def with_item(self, item: str) -> "Group":
        return attrs.evolve(self, items=[*self.items, item])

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


def heading(title: str, text: str) -> list[Statement]:
    """A comment that opens a section. Neither argument may hold a user's text."""
    rule = f"# --- {title} ".ljust(WIDTH, "-")
    return ["", "", rule, *textwrap.wrap(text, WIDTH, initial_indent="# ", subsequent_indent="# ")]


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
        for item in _packed(node.items, WIDTH - len(indent + _INDENT)) if node.is_packed else node.items:
            yield from _lines(item, indent + _INDENT, ",")
        yield indent + node.closing + suffix


def _packed(items: Sequence[str], width: int) -> list[str]:
    lines: list[str] = []
    for item in items:
        if lines and len(f"{lines[-1]}, {item},") <= width:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return lines
