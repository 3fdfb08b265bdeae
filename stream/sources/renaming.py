"""`FieldMap.line` in compiled code, for all sources of a topic in one pass over each line.

It knows plain JSON. A line with anything unusual in it is marked odd and left to Python, so this never rejects.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from engines.basics.decimals import WIDE
from engines.basics.jit import fused, kernel
from stream.base.arrays import Bytes, Integers
from stream.base.intrinsics import Pointer, low_zeros, marks, pointer, write_decimal
from stream.codec.scan import PADDING
from stream.settings.sources import EVENT_TYPES
from stream.sources.mapping import FieldMap, Steps, place_of

# The paths form a tree, whose root is node 0. A word is two columns: its start and its length in `Tables.words`.
# A node's children are in chains, by the low bits of their key's last byte.
_KEY, _PLACE, _SIBLING, _CHAINS, _LOW_BITS, _NODE_WIDTH = 0, 2, 3, 4, 31, 36
# What a line has at a node.
_LINE, _START, _END, _KIND, _FOUND_WIDTH = range(5)
_TEXT, _BARE, _OTHER, _UNUSUAL = range(4)  # _OTHER is null, an object or an array
# What is done for a source. Each action has a node, a word, and two more numbers.
_COPY, _SCALE, _REQUIRE, _COPY_IF_LISTED, _ELSE_WRITE, _END_LINE = range(6)

_LONGEST, _DEEPEST, _MOST_DIGITS, _SPARE = 1 << 16, 24, 18, 48
# As numpy integers, or numba would compile a function anew for each constant that it is called with.
_TAB, _LF, _CR, _SPACE, _QUOTE, _COMMA, _MINUS, _PLUS = cast(list[int], np.array(list(b'\t\n\r ",-+')))
_POINT, _ZERO, _COLON, _BACKSLASH, _OPEN, _SHUT, _LIST, _E, _U = cast(list[int], np.array(list(b".0:\\{}[eu")))
_TO_SHUT, _LOWER = 2, 32  # in ASCII: from a bracket to its partner, and from a capital to its small letter
_ESCAPES, _HEX = (np.isin(np.arange(256), list(each)) for each in (b'"\\/bfnrt', b"0123456789abcdefABCDEF"))
_LITERALS = np.frombuffer(b"null true false ", np.uint8)


class Tables(NamedTuple):
    words: Bytes
    nodes: Integers
    actions: Integers
    lists: Integers  # words to compare with. An action has a range of them


class Renamer:
    def __init__(self, maps: Sequence[FieldMap]) -> None:
        used = {steps for each in maps for steps in (*each.paths.values(), *each.where)}
        self.metadata = sorted(steps for steps in used if steps[0].startswith("@"))
        # They follow the root, but are not its children.
        self._numbers: dict[Steps, int] = {steps: number for number, steps in enumerate([(), *self.metadata])}
        self._nodes = [[0] * _NODE_WIDTH for _ in self._numbers]
        self._words, self._lists = bytearray(), list[tuple[int, int]]()
        actions = [action for each in maps for action in self._actions(each)]
        tables = (np.array(rows, np.int64) for rows in (self._nodes, actions, [*self._lists, (0, 0)]))
        self._tables = Tables(np.frombuffer(bytes(self._words) + PADDING, np.uint8), *tables)

    def __call__(self, text: bytes, lines: Integers, metadata: bytes, spans: Integers) -> tuple[bytes, list[int]]:
        """A line for each source from each line, and the numbers of the odd lines, which give only blank ones.

        `spans` has, by path of `self.metadata` and by record, a start and a size in `metadata`. A size of -1 is none.
        """
        data = np.frombuffer(b"".join((text, metadata, PADDING)), np.uint8)
        out, odd = _rename(data, len(text), lines, spans, self._tables)
        return out.tobytes(), np.flatnonzero(odd).tolist()

    def _actions(self, fields: FieldMap) -> Iterable[tuple[int, ...]]:
        for steps, wanted in fields.where.items():
            yield _REQUIRE, self._node(steps), 0, 0, *self._listed(wanted)
        whole, _, decimals = format(fields.scale.normalize(WIDE), "f").partition(".")
        for name, steps in fields.paths.items():
            target = self._node(steps), *self._word(f'"{name}":')
            if name == "type" and fields.overrules_type:
                yield _COPY_IF_LISTED, *target, *self._listed(EVENT_TYPES)
                yield _ELSE_WRITE, 0, *self._word(f'"type":"{fields.type}",' if fields.type else ""), 0, 0
            else:
                yield _SCALE if name in fields.scaled else _COPY, *target, int(whole + decimals), len(decimals)
        yield _END_LINE, 0, 0, 0, 0, 0

    def _node(self, steps: Steps) -> int:
        if steps not in self._numbers:
            parent, chain = self._nodes[self._node(steps[:-1])], _CHAINS + (steps[-1].encode()[-1] & _LOW_BITS)
            self._nodes.append([*self._word(steps[-1]), place_of(steps[-1]), parent[chain], *[0] * (_LOW_BITS + 1)])
            self._numbers[steps] = parent[chain] = len(self._nodes) - 1
        return self._numbers[steps]

    def _word(self, text: str) -> tuple[int, int]:
        start = len(self._words)
        self._words += text.encode()
        return start, len(self._words) - start

    def _listed(self, texts: Iterable[str]) -> tuple[int, int]:
        first = len(self._lists)
        self._lists += map(self._word, sorted(texts))
        return first, len(self._lists)


@kernel
def _rename(
    data: Bytes, size: int, lines: Integers, spans: Integers, tables: Tables
) -> tuple[Bytes, NDArray[np.bool_]]:
    text, nodes, words = pointer(data, 0), pointer(tables.nodes, 0), pointer(tables.words, 0)
    found, stack = np.full(len(tables.nodes) * _FOUND_WIDTH, -1), np.empty(3 * _DEEPEST, np.int64)
    actions, lists, count = pointer(tables.actions, 0), pointer(tables.lists, 0), len(tables.actions)
    sources = (tables.actions[:, 0] == _END_LINE).sum()
    out, odd = np.empty(2 * size, np.uint8), np.zeros(lines[-1], np.bool_)
    at = written = 0
    for record in range(len(lines) - 1):
        for line in range(lines[record], lines[record + 1]):
            began, longest, end = at, 0, -1
            for path in range(len(spans)):
                start, length = size + spans[path, record, 0], spans[path, record, 1]
                if length >= 0:
                    kind = _TEXT if _is_plain(text, start, start + length) else _UNUSUAL
                    _note(pointer(found, 0), path + 1, line, start, start + length, kind)
                    longest = max(longest, length)
            is_plain, at = _scan(text, at, line, nodes, words, pointer(found, 0), pointer(stack, 0))
            while text[at] != _LF:
                at += 1
            at += 1
            longest = max(longest, at - began)
            room = written + len(tables.words) + count * (min(longest, _LONGEST) + _SPARE)
            if room > len(out):
                out = np.concatenate((out[:written], np.empty(room, np.uint8)))
            if is_plain and longest <= _LONGEST:
                end = _write(text, line, pointer(found, 0), actions, count, words, lists, pointer(out, 0), written)
            if end < 0:
                end, odd[line] = written + sources, at > began + 1
                out[written:end] = _LF
            written = end
    return out[:written], odd


@fused
def _scan(
    text: Pointer, at: int, line: int, nodes: Pointer, words: Pointer, found: Pointer, stack: Pointer
) -> tuple[bool, int]:
    """Note what one object has at the nodes. Returns whether it is plain, and the position reached.

    `stack` has, for each open bracket, its node or -1, its position, and how many items have begun in it.
    """
    at, node, top = _past_spaces(text, at), 0, -3
    if text[at] != _OPEN:
        return False, at
    while True:
        if node >= 0 and found[node * _FOUND_WIDTH + _LINE] == line:
            return False, at  # a key that is there twice
        if text[at] == _OPEN or text[at] == _LIST:
            top += 3
            if top == 3 * _DEEPEST:
                return False, at
            stack[top], stack[top + 1], stack[top + 2] = node, at, 0
            at = _past_spaces(text, at + 1)
        else:
            is_text = text[at] == _QUOTE
            end = _text_end(text, at + 1) if is_text else _bare_end(text, at)
            if end < 0:
                return False, at
            if node >= 0:
                kind = _TEXT if is_text else _OTHER if text[at] == _LITERALS[0] else _BARE
                _note(found, node, line, at + is_text, end, kind if _is_plain(text, at + is_text, end) else _UNUSUAL)
            at = _past_spaces(text, end + is_text)
        while text[at] == text[stack[top + 1]] + _TO_SHUT:
            if stack[top] >= 0:
                _note(found, stack[top], line, stack[top + 1], at + 1, _OTHER)
            at, top = _past_spaces(text, at + 1), top - 3
            if top < 0:
                return text[at] == _LF, at
        if stack[top + 2]:
            if text[at] != _COMMA:
                return False, at
            at = _past_spaces(text, at + 1)
        if text[stack[top + 1]] == _LIST:
            node = _first_child(nodes, stack[top], _ZERO + stack[top + 2] % 10)
            while node and nodes[node * _NODE_WIDTH + _PLACE] != stack[top + 2]:
                node = nodes[node * _NODE_WIDTH + _SIBLING]
        else:
            end = _text_end(text, at + 1) if text[at] == _QUOTE else -1
            if end < 0 or not _is_plain(text, at + 1, end):
                return False, at
            node = _first_child(nodes, stack[top], text[end - 1])
            while node and not _is_word(text, at + 1, end, words, nodes, node * _NODE_WIDTH + _KEY):
                node = nodes[node * _NODE_WIDTH + _SIBLING]
            at = _past_spaces(text, end + 1)
            if text[at] != _COLON:
                return False, at
            at = _past_spaces(text, at + 1)
        stack[top + 2] += 1
        node = node if node else -1


@fused
def _first_child(nodes: Pointer, node: int, last_byte: int) -> int:
    return nodes[node * _NODE_WIDTH + _CHAINS + (last_byte & _LOW_BITS)] if node >= 0 else 0


@fused
def _write(
    text: Pointer,
    line: int,
    found: Pointer,
    actions: Pointer,
    count: int,
    words: Pointer,
    lists: Pointer,
    out: Pointer,
    at: int,
) -> int:
    """Each source's line. Returns their end, or -1 if a value that is needed is not plain."""
    began, at, is_wanted, is_listed = at, at + 1, True, False
    for row in range(0, 6 * count, 6):
        action, cells = actions[row], actions[row + 1] * _FOUND_WIDTH
        is_there = found[cells + _LINE] == line
        if action <= _SCALE and not is_there:
            continue
        if action == _END_LINE:
            if is_wanted:
                at = max(at, began + 2)
                out[began], out[at - 1] = _OPEN, _SHUT  # in place of the last comma
            else:
                at = began
            out[at] = _LF
            began, at, is_wanted = at + 1, at + 2, True
        elif not is_wanted:
            continue
        elif action == _ELSE_WRITE:
            at = at if is_listed else _copy(words, actions[row + 2], actions[row + 2] + actions[row + 3], out, at)
        else:
            start, end, kind = found[cells + _START], found[cells + _END], found[cells + _KIND]
            if is_there and kind == _UNUSUAL:
                return -1
            if action in (_REQUIRE, _COPY_IF_LISTED):
                is_listed = False
                if is_there and kind != _OTHER:
                    for word in range(actions[row + 4], actions[row + 5]):
                        is_listed |= _is_word(text, start, end, words, lists, 2 * word)
                is_wanted = is_listed or action != _REQUIRE
                if action == _REQUIRE or not is_listed:
                    continue
            at = _copy(words, actions[row + 2], actions[row + 2] + actions[row + 3], out, at)
            if action == _SCALE and kind != _OTHER and end > start:
                at = _scale(text, start, end, actions[row + 4], actions[row + 5], out, at)
                if at < 0:
                    return -1
            else:
                out[at] = _QUOTE
                at = _copy(text, start, end, out, at + (kind == _TEXT))
                out[at] = _QUOTE
                at += kind == _TEXT
            out[at] = _COMMA
            at += 1
    return began


@fused
def _scale(text: Pointer, start: int, end: int, units: int, places: int, out: Pointer, at: int) -> int:
    """Write a number times `units`, with its point moved `places` to the left. Returns the end, or -1."""
    point, value = _past_digits(text, start), 0
    if end - start > _MOST_DIGITS or (point < end and (text[point] != _POINT or _past_digits(text, point + 1) < end)):
        return -1
    for place in range(start, end):
        value = value if place == point else 10 * value + text[place] - _ZERO
    if point == start or value >= 10**_MOST_DIGITS // units:
        return -1
    return write_decimal(out, at, value * units, places + max(end - point - 1, 0))


@fused
def _text_end(text: Pointer, at: int) -> int:
    """The place of a string's closing quote, or -1."""
    while True:
        while marks(text, at, _QUOTE, _BACKSLASH) == 0:
            at += 32
        at += int(low_zeros(marks(text, at, _QUOTE, _BACKSLASH)))
        if text[at] != _BACKSLASH:
            return at if text[at] == _QUOTE else -1
        is_code = _HEX[text[at + 2]] and _HEX[text[at + 3]] and _HEX[text[at + 4]] and _HEX[text[at + 5]]
        if not (_ESCAPES[text[at + 1]] or (text[at + 1] == _U and is_code)):
            return -1
        at += 2


@fused
def _bare_end(text: Pointer, at: int) -> int:
    """The end of a number, null, true or false; or -1."""
    for first in range(0, 15, 5):
        length = 0
        while _LITERALS[first + length] == text[at + length] != _SPACE:
            length += 1
        if _LITERALS[first + length] == _SPACE:
            return at + length
    start = at + (text[at] == _MINUS)
    end = start + 1 if text[start] == _ZERO else _past_digits(text, start)
    if start < end and text[end] == _POINT:
        start, end = end + 1, _past_digits(text, end + 1)
    if start < end and text[end] | _LOWER == _E:
        start = end + 1 + (text[end + 1] in (_PLUS, _MINUS))
        end = _past_digits(text, start)
    return end if start < end else -1


@fused
def _note(found: Pointer, node: int, line: int, start: int, end: int, kind: int) -> None:
    cells = node * _FOUND_WIDTH
    found[cells + _LINE], found[cells + _START], found[cells + _END], found[cells + _KIND] = line, start, end, kind


@fused
def _is_plain(text: Pointer, start: int, end: int) -> bool:
    """Whether it is ASCII that needs no escape."""
    is_plain = True
    for at in range(start, end):
        is_plain &= (_SPACE <= text[at] < 127) & (text[at] != _QUOTE) & (text[at] != _BACKSLASH)
    return is_plain


@fused
def _is_word(text: Pointer, start: int, end: int, words: Pointer, table: Pointer, cell: int) -> bool:
    if table[cell + 1] != end - start:
        return False
    at = 0
    while at < end - start and text[start + at] == words[table[cell] + at]:
        at += 1
    return at == end - start


@fused
def _copy(text: Pointer, start: int, end: int, out: Pointer, at: int) -> int:
    for place in range(end - start):
        out[at + place] = text[start + place]
    return at + end - start


@fused
def _past_digits(text: Pointer, at: int) -> int:
    while _ZERO <= text[at] <= _ZERO + 9:
        at += 1
    return at


@fused
def _past_spaces(text: Pointer, at: int) -> int:
    while text[at] in (_SPACE, _TAB, _CR):
        at += 1
    return at
