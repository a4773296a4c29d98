"""The columns that a reader wants, and the labels by which a header may call them."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from .units import is_unit, split_unit
from .words import Meaning, is_displacement, key, meaning

#: The position of each column that was found, counting from 0, by its name.
Found = dict[str, int]

#: Concepts that name a column even beside unknown words, as in "Lon_ITRF". "East" does not.
_UNMISTAKABLE = {("longitude",), ("latitude",), ("easting",), ("northing",), ("station",)}
_NOT_SPELT = sys.maxsize


class Rank(NamedTuple):
    """How well a label names a column. The smallest is the best."""

    has_unknown_words: bool  # as in "Ve_ITRF"
    meaning: int  # the place of the first alias that means what the label means
    is_displacement: bool  # as in "east offset"
    ignores_brackets: bool  # as in "Ve (Eurasia)"
    spelling: int  # the place of the alias that is spelt as the label is


@dataclass(frozen=True)
class Column:
    """A column that a reader wants.

    `aliases` are its other names in a header, best first. Case, punctuation and a trailing unit
    do not matter, and neither do language and word order for the words that are known.
    """

    name: str
    aliases: Sequence[str] = ()
    #: A date is read as a decimal year. An angle may be in degrees, minutes and seconds.
    kind: Literal["number", "angle", "text", "date"] = "number"
    required: bool = True
    #: Take the one column of numbers that is left over, whatever it is called.
    any_name: bool = False
    #: A required column may be absent if any of these is there.
    unless: Sequence[str] = ()
    #: The column whose standard deviation this is.
    sigma_of: str = ""
    #: The table is of use without it, so trouble in it costs the column and never the file.
    spare: bool = False
    #: Free text, such as a reference. It has no say in how a row is cut into cells.
    remark: bool = False

    def rank(self, label: str) -> Rank | None:
        """How well the label names this column, or None if it does not."""
        ranks = []
        for text, ignores_brackets in _readings(label):
            concepts, unknown = meaning(text)
            if key(text) in self._spellings:
                spelling, alias = self._spellings[key(text)]
                place, unknown = self._place(alias, spelling), ()
            elif concepts in self._meanings and (not unknown or _stands_out(concepts, unknown)):
                place, spelling = self._meanings[concepts], _NOT_SPELT
            else:
                continue
            ranks.append(
                Rank(bool(unknown), place, is_displacement(text), ignores_brackets, spelling)
            )
        return min(ranks, default=None)

    def is_spelt(self, label: str) -> bool:
        """Whether the label is one of the aliases, and does not only mean the same as one."""
        return any(key(text) in self._spellings for text, _ in _readings(label))

    def _place(self, alias: str, own: int) -> int:
        """The place of the first alias that means the same as this one, whose place is `own`."""
        concepts, unknown = meaning(alias)
        return own if unknown else self._meanings.get(concepts, own)

    @cached_property
    def _spellings(self) -> dict[str, tuple[int, str]]:
        aliases = list(enumerate((*self.aliases, self.name)))
        return {key(alias): (place, alias) for place, alias in reversed(aliases)}

    @cached_property
    def _meanings(self) -> dict[tuple[str, ...], int]:
        """The place of the first alias with each meaning.

        An alias with unknown words has no meaning, so "w_yy-w_xx" does not match "w_xx-w_yy".
        """
        meanings = list(enumerate(map(meaning, (*self.aliases, self.name))))
        return {m.concepts: place for place, m in meanings[::-1] if m.concepts and not m.unknown}


def _stands_out(concepts: tuple[str, ...], unknown: tuple[str, ...]) -> bool:
    """Whether the known words of a label settle its meaning, despite the unknown ones.

    A single letter may change the meaning, as the W of "Lon_W" does, so none may be left over.
    """
    specific = len(concepts) > 1 or concepts in _UNMISTAKABLE
    return specific and all(len(word) > 1 for word in unknown)


@lru_cache(maxsize=2**16)
def _readings(label: str) -> list[tuple[str, bool]]:
    """The ways to read a label, each with whether it drops brackets that hold no known unit."""
    name, unit = split_unit(label)
    if not unit or is_unit(unit):
        return [(name, False), (label, False)] if unit else [(label, False)]
    return [(label, False), (name, True)]


def label_meaning(label: str) -> Meaning:
    """What a label says, apart from its unit."""
    return meaning(_readings(label)[0][0])


def match_labels(labels: Sequence[str], schema: Sequence[Column]) -> Found:
    """The position of each column of the schema that has a name among the labels."""
    candidates = []
    for index, label in enumerate(labels):
        if key(label).isdigit():  # the hundreds of dates of a time series
            continue
        ranks = {order: rank for order, c in enumerate(schema) if (rank := c.rank(label))}
        # A label that is spelt as an alias of one column is not open to others by its meaning.
        spelt = {
            o: r for o, r in ranks.items() if r.spelling != _NOT_SPELT and not r.ignores_brackets
        }
        candidates += [(r.has_unknown_words, o, r, index) for o, r in (spelt or ranks).items()]
    found: Found = {}
    for _, order, _, index in sorted(candidates):
        if index not in found.values():
            found.setdefault(schema[order].name, index)
    return found


def lacking(found: Found, schema: Sequence[Column]) -> list[str]:
    """The required columns that were not found."""
    needed = [column for column in schema if column.required]
    return [c.name for c in needed if not found.keys() & {c.name, *c.unless}]


def example(schema: Sequence[Column]) -> str:
    """A value of ``--columns`` to show in a message."""
    return ",".join(column.name for column in schema if column.required)
