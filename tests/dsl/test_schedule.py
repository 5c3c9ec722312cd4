"""The counting of a schedule's moments, against a list of them."""

import pytest

from hemlang.dsl import ir
from hemlang.dsl.schedule import Schedule


@pytest.mark.parametrize(
    ("start", "period", "until"), [(0, 21, None), (7, 21, 133), (7, 21, 134), (30, 2, 41), (10, None, None), (9, 3, 5)]
)
def test_a_schedule_counts_its_own_moments(start, period, until):
    schedule = Schedule(*(None if each is None else ir.lift(each) for each in (start, period, until)))
    moments = range(start, until or 999, period or 999)
    for day in range(0, 150, 7):
        clock = ir.lift(day)
        assert schedule.due_in_cycle(clock, 7).array == sum(day <= each < day + 7 for each in moments)
        assert schedule.due_at_boundary(clock, 7).array == sum(day - 7 < each <= day for each in moments)
        due = schedule.due_now(lambda at: ir.call("equal", at, ir.TIME, 0))
        assert ir.substitute(due, {ir.TIME: clock}).array == (day in moments)
        wait = ir.substitute(schedule.wait(), {ir.TIME: clock}).array
        assert max(wait, 0) == next((each - day for each in moments if each > day), 0)
