"""Phrases that the messages of every layer share."""

from collections.abc import Iterable
from typing import Any


def listed(items: Iterable[Any], most: int = 8) -> str:
    """The first few distinct items, and how many more there are.

    >>> listed("ABCDEFGHIJ")
    'A, B, C, D, E, F, G, H and 2 more'
    """
    names = list(dict.fromkeys(map(str, items)))
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
