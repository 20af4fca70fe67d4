"""Version checks for everything that raydesign stores."""

from raydesign.core.errors import RaydesignError


def require_format(what: str, found: int, newest: int) -> None:
    if found > newest:
        raise RaydesignError(
            f"{what} has format {found}, and this raydesign reads formats up to {newest}. "
            "Upgrade raydesign to open it."
        )
