from lint.check_figures import PAGE, ROOT, faults, read_transcript

COMMAND = "python tools/score.py ecg-beats --data FOLDER"
TABLE = "| Of 48 | F1 |\n|---|---|\n| Lead 2 | 99.9 |\n"
SECTION = f"## Beats\n\n```text\n{COMMAND}\n```\n\n{TABLE}"
PRINTED = {COMMAND: '{"f1": 99.91}'}


def test_the_manuals_figures_are_those_that_the_tools_printed():
    page, readme = (path.read_text(encoding="utf-8") for path in (PAGE, ROOT / "README.md"))
    assert list(faults(page, readme, read_transcript())) == []


def test_a_figure_may_be_rounded_but_not_drift():
    assert list(faults(SECTION, TABLE, PRINTED)) == []
    (fault,) = faults(SECTION, TABLE, {COMMAND: '{"f1": 99.84}'})
    assert "99.9 in the row 'Lead 2'" in fault


def test_a_table_cannot_borrow_the_command_of_another_section():
    (fault,) = faults(f"{SECTION}\n## Pulses\n\n{TABLE}", "", PRINTED)
    assert "do not print 99.9" in fault


def test_the_readme_has_no_figure_of_its_own():
    (fault,) = faults(SECTION, TABLE.replace("99.9", "**98%**"), PRINTED)
    assert fault.startswith("README.md")
