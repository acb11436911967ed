import re
import shutil
import subprocess

import pytest

from hesc.backends.emitters.latex import latex_source
from hesc.dsl.diagnostics import ModelError, Source

NETWORK = """
time Hour = 1..3 step 0.5
set Bus = 1..3
set Unit = {"coal", "gas"}
param at[Unit] in Bus = [1, 3]
param lossy = false  # whether energy leaks away
account capex
device Node() {
  account net[time]
  balance: net == 0
}
device Plant(node, cost, leak = 0.1) {
  size capacity >= 0
  var output[time] in 0..capacity
  if lossy {
    node.net += (1 - leak) * output
  } else {
    node.net += output
  }
  capex += cost * capacity
}
node[b in Bus] = Node()
plant[u in Unit] = Plant(node[at[u]], 7, capacity in 0..9)
lower run {
  node[1].net -= 2
  minimize total(plant.output)
}
upper {
  minimize capex + value(run) + sum(run.plant.output)
}
"""
HOSTILE = r"""
set S = {"\input{x} $ % & # ^ ~ _ }", "储能 é α ]", "^^5cinput @"}
param note = "\end{document}"  # \def\x{y} 100% $ \\ [1]
upper {
  var 功率_é[S] in 0..1
  var a_b in 0..1
  上限_1: 功率_é["^^5cinput @"] <= a_b
  maximize sum(功率_é)
}
"""


def written(text, **overrides):
    return latex_source(Source("model.hes", text), overrides)


def plain(document):
    """The document without its typefaces and line breaks."""
    document = document.replace(" \\notag\\\\\n  & \\qquad {}", "")
    return re.sub(r"\\math(?:it|rm|sf|bf)\{([^{}]*)\}", r"\1", document)


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("sum(A * x, J) <= 1", r"\sum_{j \in J} A_{i,j} \cdot x_{j} \le 1 \quad \forall i \in I"),
        ("x <= sum(x) / 2", r"x_{j} \le \frac{\sum_{j' \in J} x_{j'}}{2} \quad \forall j \in J"),
        ("y - (y - 1) <= 2 * (y + 1)", r"y - (y - 1) \le 2 \cdot (y + 1)"),
        ("sum(x) * 2 >= -y", r"\Bigl( \sum_{j \in J} x_{j}\Bigr)  \cdot 2 \ge -y"),
        ("x == prev(x, J)", r"x_{j} = x_{j-1} \quad \forall j \in J"),
        ("u => x[2] <= 1e-7", r"u = 1 \Rightarrow x_{2} \le 10^{-7}"),
        ("sum(x[k] for k in J if k > 1) <= abs(y)", r"\sum_{\substack{k \in J \\ k > 1}} x_{k} \le \lvert y"),
        (
            "for k in J if k > 1 {\n x[k] >= x[k - 1]\n}",
            r"x_{k - 1} \quad \forall k \in J \quad \text{if } k > 1",
        ),
        ("for k in J {\n if k == 1 {\n y >= 0\n} else {\n x[k] <= y\n}\n}", r"\text{if } \lnot (k = 1)"),
        ("x >= next(x, 2, J, initial = y)", r"x_{j+2} & \text{if } j+2 \in J \\ {}y & \text{else}"),
        ("window(x, 2, J) <= 1", r"\sum_{\tau \in \{0, \dots, 2-1\}} x_{j-\tau} \le 1"),
        ("last(x, J) <= count(I)", r"x_{\operatorname{last}(J)} \le \lvert I\rvert"),
        ("not u => y <= 0", r"u = 0 \Rightarrow y \le 0"),
        ("exclusive(x[1], y)", r"x_{1} \perp y"),
        ("let z[k in I] = A[k] * x", r"z_{k,j} = A_{k,j} \cdot x_{j} \quad \forall k \in I,\ j \in J"),
    ],
)
def test_indices_brackets_and_quantifiers(statement, expected):
    text = (
        "set I = 1..2\nset J = 1..3\nparam A[I, J] = [[1, 2, 3], [4, 5, 6]]\n"
        f"upper {{\nvar x[J] in 0..1\nvar y in 0..1\nvar u binary\n{statement}\nminimize y\n}}"
    )
    assert expected in plain(written(text))


def test_an_account_sums_over_the_instances_at_its_index():
    terms = r"\sum_{\substack{u \in Unit \\ at_{u} = b}} output^{plant}_{u,t} - 1[1 = b] \cdot 2"
    assert f"net^{{node}}_{{b,t}} = {terms}" in plain(written(NETWORK))


def test_a_branch_that_differs_among_members_is_written_both_ways():
    document = plain(
        written(
            "set I = 1..2\ndevice D(a) {\nvar x in 0..1\nif a > 1 {\nlet cost = 2 * x\n} "
            "else {\nlet cost = x\n}\n}\n"
            "d[i in I] = D(i)\nupper {\nminimize sum(d.cost)\n}"
        )
    )
    assert r"cost^{d}_{i} = 2 \cdot x^{d}_{i} \quad \forall i \in I \quad \text{if } i > 1" in document
    assert r"cost^{d}_{i} = x^{d}_{i} \quad \forall i \in I \quad \text{if } \lnot (i > 1)" in document


def test_a_total_carries_the_weights_of_the_periods():
    time = "set Day = 1..2\ntime Hour = 1..2 per Day weight [300, 65]\n"
    document = plain(written(time + "upper {\nvar x[time] >= 0\nminimize total(x)\n}"))
    assert r"weight_{d} \cdot \Delta t \cdot x_{d,t}" in document and "weight_{d} = (300" in document


def test_each_equation_stands_in_its_level():
    _, upper, lower, operation = re.split("Upper level|Lower level: run|Operation", plain(written(NETWORK)))
    assert r"capex = \sum_{u \in Unit} cost^{plant} \cdot capacity^{plant}_{u}" in upper
    assert r"capacity^{plant}_{u} \le 9" in upper and "output^{run,plant}_{u,t}" in upper
    assert r"Q^{run} = \min\ \sum_{\substack{u \in Unit \\ t \in Hour}} \Delta t \cdot output" in lower
    assert r"net^{node}_{b,t} = 0 \quad \forall b \in Bus,\ t \in Hour" in operation


def test_overrides_choose_the_branch_and_fill_the_table():
    assert "leak^" not in plain(written(NETWORK))
    document = plain(written(NETWORK, lossy=True))
    assert r"(1 - leak^{plant}) \cdot output" in document and "$leak^{plant}$ & $0.1$" in document
    assert r"$lossy$ & $\text{true}$ & whether energy leaks away" in document


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("minimize expectation(x * d, S)", r"\min\ \mathbb{E}_{S}[x \cdot d]"),
        ("minimize expectation(x * d, W)", r"\sup_{\mathbb{P} \in W} \mathbb{E}_{\mathbb{P}}[x \cdot d]"),
        ("maximize expectation(x * d, W)", r"\inf_{\mathbb{P} \in W} \mathbb{E}_{\mathbb{P}}[x \cdot d]"),
        ("maximize worst(x * d, S)", r"\min_{\operatorname{supp} S} x \cdot d"),
        ("minimize cvar(x * d, S, level = 0.9)", r"\operatorname{CVaR}^{S}_{0.9}[x \cdot d]"),
    ],
)
def test_a_risk_measure_takes_the_side_that_hurts(objective, expected):
    sets = "random d in 0..9\nuncertainty S = samples(d = [1, 2])\nuncertainty W = wasserstein(S, 0.1)\n"
    assert expected in plain(written(f"{sets}upper {{\nvar x in 0..1\n{objective}\n}}"))


def test_names_strings_and_comments_stay_text():
    document = written(HOSTILE)
    body = document.partition("\\begin{document}")[2]
    assert not re.search(r"\\input|\\def|\^\^|(?<!\\)[%#]", body)
    assert body.count("\\end{document}") == 1
    braces = re.sub(r"\\.", "", body)
    assert braces.count("{") == braces.count("}")


def test_a_wrong_model_gets_its_diagnostics():
    with pytest.raises(ModelError, match="did you mean"):
        written("upper {\nvar power >= 0\nminimize powr\n}")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdfLaTeX is not installed")
@pytest.mark.parametrize("text", [NETWORK, HOSTILE], ids=["network", "hostile"])
def test_the_document_compiles_and_fits_the_page(text, tmp_path):
    (tmp_path / "model.tex").write_text(written(text), encoding="utf-8")
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=nonstopmode", "model.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull \\hbox" not in log
