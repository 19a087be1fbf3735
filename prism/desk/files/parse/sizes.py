"""The largest inputs that are read. Each lies well above real use."""

from prism.model.errors import InputError

SETTINGS_BYTES = 2**20
TABLE_BYTES = 2**31
WORKBOOK_BYTES = 2**30  # once unpacked
CELLS = 500_000_000
COLUMNS = 200_000
ACCOUNTS = 1_000_000
ASSETS = 1_000_000
DENSE_ASSETS = 20_000


def require_at_most(where: str, found: int, limit: int, unit: str) -> None:
    """Refuse a size beyond its limit."""
    if found > limit:
        raise InputError(f"{where} has {found:,} {unit}; the limit is {limit:,}")
