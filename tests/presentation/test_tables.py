import csv
import io

from fb_gym.presentation import plots
from fb_gym.presentation.tables import Table, to_csv


def test_names_stay_text_in_every_form(capsys):
    name = "=[bold]a_b&50%$\\input{x}$<i>\x1b"
    table = Table(["policy"], [[name]])
    assert r"={[}bold]a\_b\&50\%\$\textbackslash{}input\{x\}\$" in table.latex()
    assert "&lt;i&gt;" in table.html()
    table.show()
    assert name[:-1] + r"\x1b" in capsys.readouterr().out
    assert next(csv.DictReader(io.StringIO(to_csv([{"name": name}]))))["name"].startswith("'=")
    assert plots.image(plots.frontier({}, {name: (1, 1)})).startswith(b"\x89PNG")


def test_columns_that_pass_the_width_go_on_beneath():
    table = Table(["policy", "cost", "gap"], [["mine", "0.051", "1.2%"]], notes=["A note."])
    assert table.text().split("\n")[2] == "mine    0.051  1.2%"
    assert table.text(15).split("\n") == [
        *("policy   cost", "─" * 13, "mine    0.051", ""),
        *("policy   gap", "─" * 12, "mine    1.2%", ""),
        "A note.",
    ]
