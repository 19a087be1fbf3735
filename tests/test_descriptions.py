"""Every public argument, attribute and status has a description."""

import dataclasses
import inspect
import re
from functools import cached_property

import pytest

import prism
from prism.desk.batch.run import Run
from prism.orders import Orders
from prism.tradeoff import BestRatio

RESULTS = [prism.Solution, prism.Report, prism.Multipliers, Orders, BestRatio, Run]
EXPORTED = [getattr(prism, name) for name in prism.__all__]
CLASSES = [each for each in EXPORTED if inspect.isclass(each) and not issubclass(each, Exception)]
INPUTS = [each for each in CLASSES if each not in (*RESULTS, prism.Solutions, prism.Status)]
CALLS = [*filter(inspect.isfunction, EXPORTED), *INPUTS, prism.FactorRisk.from_returns]
# The package's own unlabelled forms of attributes that are described.
INTERNAL = re.compile(r"_.*|.*_vector|axis|sales|lot_ids|second_least_variance")


def described(*documented):
    """The names of the entries that have text beneath them, in numpydoc's sections."""
    text = "\n".join(inspect.cleandoc(each.__doc__ or "") for each in documented)
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n {4}\S", text, re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def test_a_name_with_only_a_type_is_not_described():
    def call():
        """Does something.

        bare : int
        first, second : float
            Two numbers.
        """

    assert described(call) == {"first", "second"}


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_every_argument_is_described(call):
    assert set(inspect.signature(call).parameters) - described(call) == set()


@pytest.mark.parametrize(
    "kind", [*RESULTS, prism.Solutions, *INPUTS], ids=lambda kind: kind.__name__
)
def test_every_attribute_is_described(kind):
    names = [field.name for field in dataclasses.fields(kind)] if kind in RESULTS else []
    for name, member in inspect.getmembers(kind):
        if isinstance(member, property | cached_property) and not member.__doc__:
            names.append(name)
    public = {name for name in names if not INTERNAL.fullmatch(name)}
    assert public - described(*kind.__mro__) == set()


@pytest.mark.parametrize("status", prism.Status)
def test_every_status_is_described(status):
    assert re.search(rf"- ``{status}``: \S", prism.Status.__doc__)
