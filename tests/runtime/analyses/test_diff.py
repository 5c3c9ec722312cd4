"""`hem diff` on a tree whose net benefit can be worked out by hand."""

from pytest import approx

OLD = """
    model "Old" { wtp = 100 }
    table prices from "prices.csv"
    param cure = 0.5
    param gain = 2 years
    param treated = 0
    states Cured, Ill
    initial { Patient: 1 }
    chance Patient { Cured: treated * cure, Ill: rest }
    cost care { upfront : treated * prices.drug }
    utility qaly { enter Cured : gain }
    strategy wait
    strategy treat { treated = 1 }
"""


def versions(write, new, price=30):
    write("drug\n30\n", "old/prices.csv")
    write(f"drug\n{price}\n", "new/prices.csv")
    return write(OLD, "old/model.hem"), write(new, "new/model.hem")


def test_each_change_is_tried_alone(hem, write):
    new = OLD.replace("cure = 0.5", "cure = 0.25 * bonus\nparam bonus = 1").replace("2 years", "36 months")
    paths = versions(write, new, price=80)
    found = hem.json("diff", *paths)
    moves = {each["name"]: each["inmb_move"] and each["inmb_move"]["treat"] for each in found["changes"]}
    assert moves == approx({"prices": -50, "cure": -50, "gain": 50, "bonus": None})
    assert {step: values["treat"] for step, values in found["inmb"].items()} == approx(
        {"old": 70, "new": -5, "remainder": -25}
    )
    printed = hem("diff", *paths).stdout
    assert "- prices.csv: 30\n  + prices.csv: 80" in printed
    assert "The best strategy changes from treat to wait." in printed


def test_changes_of_structure_are_listed(hem, write):
    new = (
        OLD.replace("Cured, Ill", "Cured, Ill, Harmed").replace("Ill: rest", "Harmed: 0.1, Ill: rest")
        + "strategy other"
    )
    found = {(each["kind"], each["name"]): each for each in hem.json("diff", *versions(write, new))["changes"]}
    assert {key: each["how"] for key, each in found.items()} == {
        ("states", ""): "changed",
        ("chance", "Patient"): "changed",
        ("strategy", "other"): "added",
    }
    assert found["chance", "Patient"]["inmb_move"] is None


def test_layout_and_comments_are_no_change(hem, write):
    new = OLD.replace("param cure = 0.5\n", "").replace(
        "{ treated = 1 }", "{\n # Everyone\n treated=1.0 }\nparam cure = 0.50"
    )
    assert hem.json("diff", *versions(write, new))["changes"] == []


def test_a_new_reference_is_no_silent_change(hem, write):
    new = OLD.replace("    strategy wait\n", "") + "strategy wait"
    assert "reference strategy has changed from wait to treat" in hem("diff", *versions(write, new)).stderr


def test_the_new_version_is_valued_at_the_old_threshold(hem, write):
    found = hem.json("diff", *versions(write, OLD.replace("wtp = 100", "wtp = 200")))
    assert found["wtp"] == 100
    assert found["inmb"]["new"] == approx({"treat": 0.5 * 2 * 100 - 30})


def test_the_new_version_runs_on_the_old_draws(hem, write):
    old = OLD.replace("cure = 0.5", "cure ~ beta(alpha = 2, beta = 2)")
    paths = versions(write, old.replace("wtp = 100", "wtp = 100; seed = 9"))
    write(old, "old/model.hem")
    found = hem.json("diff", *paths, "--draws", 20)["inmb"]
    assert found["new"] == found["old"]
