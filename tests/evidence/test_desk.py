from prism.cli import main
from prism.evidence.experiments import desk
from prism.evidence.publish.targets import MET, MISSED


def timings(power, roll):
    work = {count: 0.01 * count**power for count in (1, 300, 3000)}
    return {
        n: {"inspect": 1 + t, "rebalance": 1 + 9 * t, "roll": 1 + roll * t} for n, t in work.items()
    }


def test_the_goals_tell_linear_growth_and_a_quick_roll_from_the_opposite():
    assert [goal.outcome for goal in desk.goals(timings(1, 1))] == [MET] * 5
    assert [goal.outcome for goal in desk.goals(timings(1.3, 5))] == [MISSED] * 5


def test_its_households_can_be_read_and_their_spouses_are_not_managed(tmp_path, capsys):
    desk.write_households(tmp_path / "day", 2)
    assert main(["inspect", str(tmp_path / "day")]) == 0
    assert "Read 4 accounts" in capsys.readouterr().out
