import pytest

from prism.desk.files.report.attention import Concern, find_concerns
from prism.desk.files.report.remarks import Remark, as_lines, grouped


@pytest.mark.parametrize(
    "texts",
    [
        ("lots.csv, row 7: upper is 5", "Smith family lots.xlsx, row 1,204: upper is 2.5"),
        ("not bought: 'A'", "not bought: 'B', \"O'N\", 'C, D' and 12 more"),
        ("a flow of -900.00 makes it 1,250,000.10", "a flow of 12,000.00 makes it 75.00"),
        (
            "a.txt is not a table's name, and 'x' isn't",
            "b2.docx is not a table's name, and 'y' isn't",
        ),
        ("ALDR moved by 80% on 2026-01-05", "CEDR moved by 1e+03% on 2025-12-31"),
    ],
)
def test_notes_that_differ_in_names_and_numbers_are_one_group(texts):
    remarks = [Remark(text, (name,)) for name, text in zip("ab", texts, strict=True)]
    assert grouped(remarks) == [remarks]


@pytest.mark.parametrize(
    "texts",
    [
        ("lots.csv, row 7: upper is 5", "lots.csv, row 7: turnover is 5"),
        ("the rule's limit is high, as 'A' shows", "the rule's limit is low, as 'A' shows"),
        ("lots.csv has no dates: 'A'", "lots.csv has no gains: 'A'"),
    ],
)
def test_notes_that_say_different_things_stay_apart(texts):
    assert len(grouped(map(Remark, texts))) == 2


def test_a_note_on_the_folder_is_not_merged_with_one_on_an_account():
    remarks = [Remark("late", ("a",)), Remark("late"), Remark("late", ("b",))]
    assert grouped(remarks) == [[Remark("late", ("a", "b"))], [Remark("late")]]


def test_the_terminal_spells_out_a_small_group_and_counts_a_large_one():
    many = [Remark(f"row {row} is odd", (f"a{row}",)) for row in range(59)]
    same = [Remark("it has no lots", (name,)) for name in "abcdefg"]
    few = [Remark("it is empty", (name,)) for name in "xy"]
    assert list(as_lines([*many, *same, *few], "CHECK: ", 3)) == [
        ["CHECK: a0: row 0 is odd", "  and 58 more like it, on 58 accounts"],
        ["CHECK: a, b, c, d, e and 2 more: it has no lots"],
        ["CHECK: x: it is empty", "CHECK: y: it is empty"],
    ]


def test_a_question_that_an_account_repeats_is_shown_once():
    record = {"account": "a", "status": "late", "explanation": "", "doubts": ["row 5"]}
    concerns = find_concerns({"doubts": ["row 5", "row 6"]}, [record])
    assert concerns[Concern.DOUBT] == [Remark("row 6"), Remark("row 5", ("a",))]
