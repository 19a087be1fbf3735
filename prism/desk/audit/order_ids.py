"""The identifiers that fills refer to. They are part of store format 3, so they never change."""

from hashlib import shake_256

from prism.desk.audit.blobs import to_json

# The letters keep a spreadsheet from reading the digits as a number or a date.
_PREFIX = "PR"
_DIGITS = 18


def order_ids(source: str, account: str, inputs: str, shares: str, count: int) -> list[str]:
    """One identifier for each of an account's `count` orders, in the order of the assets.

    They follow from the account's name and from three digests: of the run's files and date, of
    the account's inputs, and of its share counts. So they do not depend on when or where the
    account was solved, and all of them change when any of those does.
    """
    seed = to_json([source, account, inputs, shares])
    digits = shake_256(seed).hexdigest(count * _DIGITS // 2).upper()
    return [_PREFIX + digits[at : at + _DIGITS] for at in range(0, len(digits), _DIGITS)]
