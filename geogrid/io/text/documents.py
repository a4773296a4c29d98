"""JSON documents: what the readers of points, blocks and fault maps share."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import limits
from .decoding import decode


def load_json(text: str) -> Any:
    """The document, unless it is nested so deeply that parsing it would overflow the stack."""
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^][{}"]++', "", text).encode()
    opening = np.isin(np.frombuffer(brackets, dtype=np.uint8), list(b"[{"))
    if np.cumsum(2 * opening.astype(np.int8) - 1).max(initial=0) > limits.MAX_NESTING:
        raise ValueError(
            f"its JSON is nested more than {limits.MAX_NESTING} deep, the limit. "
            "Save it as plain GeoJSON."
        )
    return json.loads(text)


def load_json_bytes(content: bytes) -> tuple[Any, bool]:
    """The document, and whether it was Unicode. A legacy code page can garble only the names."""
    text, warnings = decode(content)
    return load_json(text), not warnings


def stated_crs(document: Mapping[str, Any]) -> Any:
    """The name or code in the ``crs`` member, which GDAL writes though RFC 7946 has dropped it.

    A link to a system is never followed. It comes back as text, which names no system.
    """
    member = document.get("crs")
    about = member.get("properties") if isinstance(member, Mapping) else None
    named = about.get("name", about.get("code")) if isinstance(about, Mapping) else None
    return None if member is None else str(named or member)
