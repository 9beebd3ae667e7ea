"""A list of formulas shows what the evidence against each one is, as the paper's map does."""

from reliabkit import audit


def test_a_formula_that_fails_only_in_our_copy_is_marked():
    shown = str(audit.formulas("kumar"))
    assert shown.count("fails") == shown.count("fails‡") > 0
    assert "‡ In our copy of the text." in shown


def test_a_formula_that_printed_values_show_to_be_wrong_has_no_mark():
    [line] = [line for line in str(audit.formulas("yue")).splitlines() if line.startswith("Equation (26)")]
    assert "fails / Y" in line
