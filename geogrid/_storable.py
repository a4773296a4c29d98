"""The registry of the classes that a saved model may hold.

Loading builds only these classes, from plain data, so it never runs code that came with the file.
"""

from dataclasses import fields
from typing import Any, Self

#: Every subclass of `Storable` that has been defined, under the name that files know it by.
STORABLE: dict[str, type["Storable"]] = {}


def stored_name(kind: type) -> str:
    """Our own classes are stored without their module, so that they can move to another."""
    is_ours = kind.__module__.startswith("geogrid.")
    return kind.__name__ if is_ours else f"{kind.__module__}.{kind.__qualname__}"


class Storable:
    """A dataclass that can be saved with a model. Subclassing is all that it takes.

    The names of the class and of its fields become part of the file format. A new field needs a
    default, and a renamed one a :meth:`from_record` that still takes the old name.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        STORABLE[stored_name(cls)] = cls

    def record(self) -> dict[str, Any]:
        """What a saved model holds of this object.

        Returns
        -------
        dict
            Numbers, text, arrays, containers of these, and other storable objects.
        """
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}  # type: ignore[arg-type]

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Make the object again.

        Parameters
        ----------
        record : dict
            What :meth:`record` gave.

        Returns
        -------
        Storable
            An object like the one that was saved.
        """
        return cls(**record)
