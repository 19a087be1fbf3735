"""How an account trades: prices, its value, its cash, and the sizes that orders come in."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from prism.model.errors import InputError
from prism.model.frozen import Array, Frozen
from prism.model.labels import Axis, listed, read_unaligned
from prism.model.numbers import NON_NEGATIVE, Domain, require, to_scalar

POSITIVE = Domain(1e-100, 1e100, "a finite number above zero")


class Quotes(NamedTuple):
    """Positive numbers by name, by position, or one for all. NaN stands for a missing one."""

    values: Array
    labels: Any

    @classmethod
    def read(cls, field: str, value: Any) -> Self:
        values, given = read_unaligned(field, value)
        known = np.where(np.isnan(values), 1.0, values) if values.ndim else values
        require(field, known, POSITIVE, given.name)
        return cls(values, given.labels)

    def over(self, field: str, assets: Axis) -> Array:
        """One value per asset. Names outside `assets` are ignored, as a price list has many."""
        if self.labels is None:
            return assets.align(field, self.values) + assets.zeros
        values = np.full(assets.size + 1, np.nan)
        positions = positions_of(self.labels.tolist(), assets)
        values[positions] = self.values
        return values[:-1]


_numbered: WeakKeyDictionary[Axis, dict[Any, int]] = WeakKeyDictionary()


def positions_of(labels: Sequence[Any], assets: Axis, field: str = "") -> NDArray[np.intp]:
    """Where each label is; in an unlabelled model, a label is the position itself.

    An unknown one gives -1, or an error if `field` is named. On text, pandas is much slower.
    """
    if (known := _numbered.get(assets)) is None:
        names = range(assets.size) if assets.labels is None else assets.labels.tolist()
        known = _numbered[assets] = dict(zip(names, range(assets.size), strict=True))
    positions = np.fromiter(map(known.get, labels, repeat(-1)), np.intp, len(labels))
    if field and (positions < 0).any():
        unknown = [label for label in labels if label not in known]
        raise InputError(
            f"{field} names the unknown asset {listed(unknown, len(unknown))}; correct or remove "
            f"it (the risk model has {listed(known, assets.size, 3)})"
        )
    return positions


def cash_position(cash: Any, assets: Axis) -> int | None:
    """Where the asset named as cash is, if one is named."""
    return None if cash is None else positions_of([cash], assets, "cash").item()


def label_at(position: Any, assets: Axis) -> Any:
    """The inverse of `positions_of`, for one position or an array of them."""
    return position if assets.labels is None else assets.labels[position]


def read_cash(cash: Any) -> Any:
    """The name of the cash asset, or None."""
    if isinstance(cash, float) or not getattr(cash, "__hash__", None):
        raise InputError(f"cash is {cash!r}; give the name of the cash asset, not an amount")
    return cash


class Trading(Frozen):
    """What `make_orders` needs to turn weights into shares.

    For a taxed problem, `prices`, `account_value` and `cash` default to those of its `Tax`.

    Parameters
    ----------
    prices : Series, mapping or array
        Per share. Needed for every asset that trades; other names are ignored.
    account_value : float
        The amount that a weight of one stands for.
    cash : label, optional
        The asset that pays for purchases and gets no order. By default, the risk model's one
        riskless asset, if it has exactly one.
    lot_size : float, Series, mapping or array
        Orders are multiples of this many shares. A name left out trades in single shares.
    min_trade : float
        The least value of an order, in currency.
    close_out : bool
        Let a full exit sell the whole position, whatever `lot_size` and `min_trade` are.
    """

    account_value: float | None
    cash: Any
    min_trade: float
    close_out: bool
    quotes: Quotes | None
    lot_sizes: Quotes

    def __init__(
        self,
        prices: Any = None,
        account_value: float | None = None,
        *,
        cash: Any = None,
        lot_size: Any = 1.0,
        min_trade: float = 0.0,
        close_out: bool = False,
    ) -> None:
        if account_value is not None:
            account_value = to_scalar("account_value", account_value, POSITIVE)
        if not isinstance(close_out, bool | np.bool_):
            raise InputError(f"close_out is {close_out!r}; give True or False")
        self._set(
            quotes=None if prices is None else Quotes.read("prices", prices),
            account_value=account_value,
            cash=read_cash(cash),
            lot_sizes=Quotes.read("lot_size", lot_size),
            min_trade=to_scalar("min_trade", min_trade, NON_NEGATIVE),
            close_out=bool(close_out),
        )

    def to_arrays(self, assets: Axis) -> dict[str, Any]:
        """Numeric arrays from which `from_arrays` rebuilds the same terms over `assets`."""
        arrays = {"min_trade": np.array(self.min_trade), "close_out": np.array(self.close_out)}
        for field, quotes in (("prices", self.quotes), ("lot_size", self.lot_sizes)):
            if quotes is not None:
                arrays[field] = quotes.over(field, assets) if quotes.values.ndim else quotes.values
        if self.account_value is not None:
            arrays["account_value"] = np.array(self.account_value)
        if self.cash is not None:
            arrays["cash"] = np.array(cash_position(self.cash, assets))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], assets: Axis) -> Self:
        return cls(
            arrays.get("prices"),
            arrays.get("account_value"),
            cash=label_at(int(arrays["cash"]), assets) if "cash" in arrays else None,
            lot_size=arrays["lot_size"],
            min_trade=arrays["min_trade"],
            close_out=bool(arrays["close_out"]),
        )

    def __repr__(self) -> str:
        return f"Trading(account_value={self.account_value}, min_trade={self.min_trade:g})"
