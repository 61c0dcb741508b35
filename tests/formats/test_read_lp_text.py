import gzip

import numpy as np
import pytest

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError, InputWarning
from ssp_dist.formats.readers import detect, read_lp

pytestmark = pytest.mark.filterwarnings("error")
INF = np.inf
MODEL = """Minimize
 cost: x
Subject To
 a: 2 x + 3 y <= 5
 b: 4 y >= 6
Bounds
 x <= 7
End
"""
EXPECTED = {
    "matrix": [[2, 3], [0, 4]],
    "row_lower": [-INF, 6],
    "row_upper": [5, INF],
    "cost": [1, 0],
    "lower": [0, 0],
    "upper": [7, INF],
    "name": "",
    "offset": 0,
    "maximize": False,
    "rows": ["a", "b"],
    "columns": ["x", "y"],
}
PULP_HEAD = "\\* demo *\\\nMinimize\nOBJ:"


@pytest.fixture
def read(write, workspace, dense):
    def read(text, name="model.lp", **options):
        table = read_lp(write(name, text), workspace, **options)
        vectors = {k: v[:].tolist() for k, v in (table.row_vectors | table.column_vectors).items()}
        names = {"rows": table.row_names[:], "columns": table.column_names[:]}
        return {"matrix": dense(table.matrix), **vectors, **table.attributes, **names}

    return read


def changed(*pairs):
    text = MODEL
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


DIALECTS = {
    "plain": (MODEL, {}),
    "compressed": (gzip.compress(MODEL.replace("\n", "\r\n").encode("utf-16")), {}),
    "short": (changed("Minimize", "MIN", "Subject To", "s.t.", "Bounds", "bound"), {}),
    "colon": (changed("Subject To", "such  that:", "cost", "st"), {}),
    "a token a line": (changed(":", " :", " ", "\n", "Subject\nTo", "st"), {}),
    "few lines": (changed("\n cost: x\nSubject To\n", " x st", "\n b", " b", "s\n", "s"), {}),
    "compact": (changed(": 2 x + 3 y <= 5", ":2x+3y=<5", " >= ", "=>"), {}),
    "strict": (changed("<=", "<", ">=", ">"), {}),
    "numbers": (changed("2 x", "+ .2e1*x", "+ 3", "- -30D-01", "4 y", "4.y"), {}),
    "comments": ("\\*** x\n" + changed("\n", " \\ End: *\\ x\n", "+", "\\* z *\\ +"), {}),
    "long comment": (changed(" b:", "\\* c: x\n >= 1 *\\ b:"), {}),
    "twice": (changed("2 x + 3 y", "x + 3 y + x", "cost: x", "3 x - 2 x"), {}),
    "constants": (changed("2 x + 3 y <= 5", "1 + 2 x + 3 y - 3 <= 3"), {}),
    "reversed": (changed("2 x + 3 y <= 5", "5 >= 2 x + 3 y", "x <= 7", "7 >= x"), {}),
    "range": (changed("a: 2", "a: -1 <= 2", "4 y", "inf >= 4 y"), {"row_lower": [-1, 6]}),
    "equation": (changed("<= 5", "== 5"), {"row_lower": [5, 6]}),
    "huge": (changed("<= 5", "<= 1e30"), {"row_upper": [INF, INF]}),
    "maximize": (changed("Minimize", "maximise"), {"maximize": True}),
    "offset": (changed("cost: x", "2 + x - 10"), {"offset": -8}),
    "GLPK's offset": (changed("\nSub", "\n\\* constant term = -4 *\\\n\nSub"), {"offset": -4}),
    "no objective": (changed("cost: x", "cost:"), {"cost": [0, 0]}),
    "unnamed": (changed("b:", ""), {"rows": ["a", "R2"]}),
    "numbered": (changed("a:", "1:", "b:", "2nd:"), {"rows": ["1", "2nd"]}),
    "empty row": (changed("4 y", ""), {"matrix": [[2, 3], [0, 0]]}),
    "empty sections": (changed("End", "bin\ngen\nsemi-continuous\nsos\nend"), {}),
    "free": (changed("7", "7\n y FREE"), {"lower": [0, -INF]}),
    "infinite": (changed("x <=", "-Infinity <= y <= +inf\n-1 <= x\n x <="), {"lower": [-1, -INF]}),
    "fixed": (changed("x <= 7", "x = 7"), {"lower": [7, 0]}),
}


@pytest.mark.parametrize(("text", "changes"), DIALECTS.values(), ids=DIALECTS)
def test_dialects(text, changes, read):
    assert read(text) == EXPECTED | changes


@pytest.mark.parametrize(
    "name",
    [
        "e1",
        "f(São,1)",
        "x[-1,a:b]",
        "a.b#2/c",
        "(1,2)",
        "a)",
        "#",
        "/a",
        ".y",
        "gen",
        "end",
        "st",
        "max",
        "free",
    ],
)
def test_names_are_kept(name, read):
    text = changed(" x", f" {name}", "b:", f"{name}:")
    assert read(text) == EXPECTED | {"rows": ["a", name], "columns": [name, "y"]}


@pytest.mark.parametrize("name", ["1z", "t_00:30"])
def test_pulps_names_end_only_at_blanks(name, read):
    with pytest.warns(InputWarning, match=f"'{name}' is read as one name"):
        model = read(changed("Minimize\n cost:", PULP_HEAD, " x", f" {name}"))
    assert model == EXPECTED | {"columns": [name, "y"]}


def test_a_line_may_be_longer_than_the_budget_allows_for_one(write):
    workspace = Workspace.of_worker(2_000_000)
    terms = " + ".join(f"{j} x{j % 20_000}" for j in range(40_000))
    table = read_lp(write("model.lp", f"min {terms}\nst\nend"), workspace)
    assert table.column_vectors["cost"][:].tolist() == [2 * j + 20_000 for j in range(20_000)]


def test_integers_are_relaxed_on_request(read):
    text = changed("End", "Generals\n x\nBinaries\n y z\nEnd")
    with pytest.raises(InputError, match="line 9: .*--relax"):
        read(text)
    assert read(text, relax=True)["upper"] == [7, 1, 1]


def test_the_content_shows_the_format(write):
    assert detect(write("model.txt", "\\ note\n\n" + MODEL)) == "lp"
    assert detect(write("table.txt", "min max\n1 2\n")) == "csv"


@pytest.mark.parametrize(
    ("text", "message", "changes"),
    [
        (changed("7", "-7"), "'x' has a negative upper bound", {"upper": [-7, INF]}),
        (MODEL + MODEL, "line 9: the text after End", {}),
    ],
)
def test_doubtful_files_get_a_warning(text, message, changes, read):
    with pytest.warns(InputWarning, match=message):
        assert read(text) == EXPECTED | changes


@pytest.mark.parametrize(
    "objective",
    [
        "x + [ 2 x^2 + 3 y^2 ] / 2",
        "[2x^2+3y^2]/2+x",
        "x + [\n+2 x ^ 2\n+3 y * y\n]/ 2.0",
        "x - [ - 2 * x * x - 4 y ^2 + y^2 ] /2",
        "[ x^2 ] / 2 + x - - [ 3 y^2 + x^2 ] / 2 + [ ] / 2",
    ],
)
def test_squares_in_the_objective(objective, read):
    assert read(changed("cost: x", f"cost: {objective}")) == EXPECTED | {"quadratic": [2, 3]}


@pytest.mark.parametrize(
    "objective",
    [
        "x + [ x^2 + 1.5 y^2 ]",
        "[x^2]+x-[-1.5y*y]",
        "[ 2 x^2 ] / 2 + x + [ y^2 ]\n+ [ y^2 ]/2 + [ ]",
        "x - [ - x^2 ] + [ 3 y^2 ] / 2",
    ],
)
def test_brackets_without_a_half_are_taken_whole(objective, read):
    with pytest.warns(InputWarning, match="line [23]: .*no / 2"):
        assert read(changed("cost: x", f"cost: {objective}")) == EXPECTED | {"quadratic": [2, 3]}


@pytest.mark.parametrize("head", ["Minimize\n cost:", PULP_HEAD], ids=["plain", "PuLP"])
@pytest.mark.parametrize(
    "terms", ["2(x + y)", "2 (x + y)", "2 * ( x - y )", "-(x - y)", "x + 2.5((x + y))"]
)
def test_parentheses_around_terms_are_refused(head, terms, read):
    with pytest.raises(InputError, match="line 5: .*arithmetic in parentheses"):
        read(
            changed(
                "Minimize\n cost:", head.replace("\\* demo *\\\n", "\\* demo *\\ "), "4 y", terms
            )
        )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("4 y", "2(x+y)"),
        ("4 y", "4 (y)"),
        ("4 y", "(x+y)/2"),
        ("4 y", "max(x, y)"),
        (">= 6", ">= (5 + 1)"),
        ("cost: x", "[ (x - y)^2 ] / 2"),
        ("x <= 7", "(x) <= 7"),
    ],
)
def test_other_arithmetic_in_parentheses_is_refused(old, new, read):
    with pytest.raises(InputError, match="arithmetic in parentheses"):
        read(changed(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Minimize", "/* a model */\nMinimize"),
        ("Minimize", "# a model\nMinimize"),
        ("cost: x", "cost: x /* + y */"),
        (" b:", "/*b:*/"),
        (" b:", "//b:"),
        (" b:", "# a note\n b:"),
        ("<= 5", "<= 5 // a note"),
        (" x <= 7", "//x <= 7"),
    ],
)
def test_comments_of_other_languages_are_refused(old, new, read):
    with pytest.raises(InputError, match="comments in an LP file begin with"):
        read(changed(old, new))


def test_a_comment_may_hold_parentheses_and_slashes(read):
    assert read(changed(" b:", "\\ 2(x + y) /* z\n\\* a\n (b // c *\\ b:")) == EXPECTED


def test_a_squared_variable_may_be_named_like_a_keyword(read):
    found = read("min\n [ end^2 + 2\n bound * bound ] / 2 + z\nend")
    assert (found["columns"], found["quadratic"]) == (["end", "bound", "z"], [1, 2, 0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("End\n", "", "line 7: .*cut off"),
        ("Minimize", "Optimize", "line 1: expected Minimize or Maximize"),
        ("Minimize", "max:", "line 1: .*lp_solve"),
        ("Subject To\n", "", "line 3: expected a sign or Subject To, not 'a'"),
        ("cost: x", "x + [ 2 x^3 ] / 2", "line 2: expected the power 2"),
        ("cost: x", "x + [ 2 x ] / 2", "line 2: expected \\^ 2"),
        ("cost: x", "x + [ 2 x^2 ] y", "line 2: expected / 2 or a sign"),
        ("cost: x", "x + [ 2 x^2 ] /", "line 3: expected / 2"),
        ("cost: x", "x + [ 2 x^2 ]/20", "line 2: expected / 2"),
        ("cost: x", "x + [ 2 x^2 ] / 4", "line 2: expected / 2"),
        ("cost: x", "x + [ 2 x^2", "line 3: expected a sign or ]"),
        ("cost: x", "x + [ 1e999 x^2 ] / 2", "line 2: .*a finite number"),
        ("cost: x", "x + 3 [ x^2 ] / 2", "line 2: quadratic terms must be written"),
        ("cost: x", "x + [ x^2 ] / 2 y", "line 2: expected a sign"),
        ("cost: x", "x + y^2", "line 2: quadratic terms must be written"),
        ("4 y", "[ 4 y^2 ]", "line 5: quadratic terms in constraints"),
        ("4 y", "4 y * x", "line 5: quadratic terms"),
        ("4 y", "x = 1 -> 4 y", "line 5: indicator constraints"),
        ("End", "SOS\n s: S1:: x:1\nEnd", "line 9: special ordered sets"),
        ("End", "Semi-continuous\n x\nEnd", "line 9: semi-continuous"),
        ("+ 3 y", "y", "line 4: expected a sign or a relation, not 'y'"),
        (" <= 5", "", "line 5: expected a sign or a relation, not 'b'"),
        (">= 6", ">= x", "line 5: expected a number on the right-hand side, not 'x'"),
        (">= 6", ">= 6 + x", "line 5: '\\+' follows the right-hand side"),
        (">= 6", ">= NaN", "line 5: 'NaN' is not a number"),
        ("4 y", "1e999 y", "line 5: .*not finite"),
        ("4 y", "1 <= 4 y", "line 5: the two relations"),
        (">= 6", ">= inf", "line 5: no number meets"),
        ("x <= 7", "2 x <= 7", "line 7: 'x' does not fit a bound"),
        ("x <= 7", "x", "line 8: 'End' does not fit a bound"),
    ],
)
def test_faulty_files_are_refused(old, new, message, read):
    with pytest.raises(InputError, match=f"model.lp.*{message}"):
        read(changed(old, new))
