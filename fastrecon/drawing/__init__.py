"""What a picture shows, and where: the part that `plot/` and `report/` share."""

from typing import Any

from fastrecon.errors import InputError


def expect(value: object, kind: Any, wanted: str) -> None:
    """Refuse an argument of the wrong type."""
    if not isinstance(value, kind):
        raise InputError(f"expected {wanted}, not {type(value).__name__}")
