"""A model as indexed equations, in a complete LaTeX document."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from hesc.backends.emitters.latex.document import document
from hesc.backends.emitters.latex.reader import Reader
from hesc.backends.emitters.latex.scopes import Paper
from hesc.compiler.elaboration.driver import elaborate
from hesc.compiler.passes.bilevel.identities import Identity
from hesc.data.text import read_text
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Source, error
from hesc.dsl.loader import load
from hesc.limits import MODEL_BYTES


def latex_source(
    model: Path | Source, overrides: Mapping[str, object] | None = None, identities: Sequence[Identity] = ()
) -> str:
    """The equations come from the text. The model is compiled first, for its errors and its parameters."""
    given = dict(overrides or {})
    source = model if isinstance(model, Source) else _read(model)
    modules = load(source, _read)
    problem = elaborate(modules, given)
    nodes = (node for module in modules for each in module.statements for node in syntax.walk(each))
    names = {
        node.name.name for node in nodes if isinstance(node, syntax.Variable | syntax.Param | syntax.Let)
    }
    paper = Paper(problem, frozenset(given), names)
    try:
        Reader(paper, modules).read()
        return document(paper, "Model" if source.path is None else source.path.stem, identities)
    except RecursionError:
        hint = "declare each name before the definitions that use it"
        raise error("the model's definitions nest too deeply to be written as equations", hint=hint) from None


def _read(path: Path) -> Source:
    return Source(str(path), read_text(path, MODEL_BYTES), path)
