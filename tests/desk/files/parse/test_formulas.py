import pytest

from prism.desk.files.parse.formulas import guard, unguard
from tests.desk.files.folders import book_of

FORMULAS = ["=1+1", "+1", "-2+3", "@SUM(A1)", " =1", "\t1", "\uff1d1", "'=1"]


@pytest.mark.parametrize("text", FORMULAS)
def test_a_formula_becomes_text_and_can_be_recovered(text):
    assert guard(text) == f"'{text}"
    assert unguard(guard(text)) == text


def test_a_guarded_name_is_read_back_as_it_was(tmp_path):
    assert book_of(tmp_path, holdings="account,ticker,weight\n'=A,NA,1\n").names == ["=A"]
