"""A suggestion must not lead to a spec that checks and is wrong."""

SPEC = """
    model "Suggestions" {{ horizon = 1 year }}
    states Well, Sick
    initial {{ Well: 1 }}
    transitions {{ Well -> Sick : prob 0.1 }}
    utility qaly {{ Sick : {} }}
"""


def test_a_state_is_offered_for_a_slip_but_not_for_a_missing_parameter(hem, write):
    assert "Did you mean `Sick`?" in hem("check", write(SPEC.format("sick")), status=1).stderr
    assert "Define it with `param u_sick = …`" in hem("check", write(SPEC.format("u_sick")), status=1).stderr
