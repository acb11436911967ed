"""A real client drives `hesc lsp` over its standard streams."""

import sys
from pathlib import Path

import pytest
import pytest_lsp
from lsprotocol import types

pytestmark = pytest.mark.asyncio(loop_scope="module")
MODEL = """\
use std.power
time Hour = 1..24 step 1
set Site = {"north", "south"}
param demand[Site] = [1, 2]  # in MW
bus = Bus()
load = Load(bus, sum(demand))
store[s in Site] = Battery(bus)
upper {
  minimize capex + sum(store.energy)
}
"""


@pytest_lsp.fixture(
    scope="module",
    loop_scope="module",
    config=pytest_lsp.ClientServerConfig(server_command=[sys.executable, "-m", "hesc", "lsp"]),
)
async def client(lsp_client: pytest_lsp.LanguageClient):
    capabilities = pytest_lsp.client_capabilities("visual-studio-code")
    await lsp_client.initialize_session(types.InitializeParams(capabilities=capabilities))
    yield
    await lsp_client.shutdown_session()


class Buffer:
    def __init__(self, client, path):
        self.client, self.uri, self.version = client, path.as_uri(), 0
        self.document = types.TextDocumentIdentifier(self.uri)

    async def type(self, text):
        """Replace the text, in which `|` marks the cursor, and wait for the diagnostics."""
        *above, line = text.partition("|")[0].split("\n")
        self.position = types.Position(len(above), len(line.encode("utf-16-le")) // 2)
        text, self.version = text.replace("|", ""), self.version + 1
        self.client.diagnostics.pop(self.uri, None)
        if self.version == 1:
            item = types.TextDocumentItem(self.uri, "hes", 1, text)
            self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        else:
            document = types.VersionedTextDocumentIdentifier(self.version, self.uri)
            change = types.TextDocumentContentChangeWholeDocument(text)
            self.client.text_document_did_change(types.DidChangeTextDocumentParams(document, [change]))
        return await self.diagnostics()

    async def diagnostics(self):
        while self.uri not in self.client.diagnostics:
            await self.client.wait_for_notification(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        return list(self.client.diagnostics.pop(self.uri))

    async def hover(self):
        found = await self.client.text_document_hover_async(types.HoverParams(self.document, self.position))
        return found and found.contents.value

    async def completions(self):
        params = types.CompletionParams(self.document, self.position)
        return {item.label for item in await self.client.text_document_completion_async(params)}

    async def definition(self):
        params = types.DefinitionParams(self.document, self.position)
        return await self.client.text_document_definition_async(params)

    async def edits(self):
        params = types.DocumentFormattingParams(self.document, types.FormattingOptions(2, True))
        return await self.client.text_document_formatting_async(params)


@pytest.fixture
def buffer(client, tmp_path):
    return Buffer(client, tmp_path / "my model.hes")


async def test_errors_come_and_go_as_one_types(buffer):
    assert await buffer.type(MODEL) == []
    [found] = await buffer.type(MODEL + 'let y = "😀" == demnd\n')
    assert found.range == types.Range(types.Position(10, 16), types.Position(10, 21))
    assert "did you mean `demand`" in found.message
    assert await buffer.type(MODEL) == []


async def test_an_error_inside_a_device_is_shown_at_the_users_line(buffer):
    found = await buffer.type(MODEL.replace("Battery(bus)", "Battery(bus, initial = 7)"))
    assert {each.range.start.line for each in found} == {6}


async def test_hover_gives_axes_and_documentation(buffer):
    await buffer.type(MODEL.replace("sum(demand)", "sum(dem|and)"))
    assert "in MW" in (text := await buffer.hover())
    assert "`Site` (2)" in text
    await buffer.type(MODEL.replace("store.energy", "store.ch|arge"))
    assert "`Site` (2) × `Hour` (24)" in await buffer.hover()
    await buffer.type(MODEL.replace("Battery", "Bat|tery"))
    assert "**Arguments**" in await buffer.hover()


@pytest.mark.parametrize(
    ("line", "offered", "not_offered"),
    [
        ("gas = The|", {"Thermal", "Battery", "demand", "cvar"}, {"charge"}),
        ("gas = Thermal(bus, |", {"running_cost =", "capacity ="}, set()),
        ('let y = store["north"].|', {"charge", "energy"}, {"demand"}),
        ("use std.|", {"power", "finance"}, {"demand"}),
        ("lower day {\n  var own\n  minimize o|", {"own", "opex"}, set()),
    ],
)
async def test_completion_works_in_a_half_written_statement(buffer, line, offered, not_offered):
    await buffer.type(MODEL + line)
    labels = await buffer.completions()
    assert offered <= labels
    assert not not_offered & labels


async def test_definitions_are_found_here_and_in_the_library(buffer):
    await buffer.type(MODEL.replace("sum(demand)", "sum(|demand)"))
    found = await buffer.definition()
    assert (found.uri, found.range.start) == (buffer.uri, types.Position(3, 6))
    await buffer.type(MODEL.replace("store.energy", "store.ener|gy"))
    found = await buffer.definition()
    library = Path(__file__).parents[2] / "hesc" / "library" / "power.hes"
    assert found.uri.endswith("power.hes")
    assert library.read_text("utf-8").split("\n")[found.range.start.line].split()[:2] == ["size", "energy"]


async def test_formatting_gives_the_layout_and_leaves_broken_text_alone(buffer):
    await buffer.type("var  x in 0 .. 1\n")
    [edit] = await buffer.edits()
    assert (edit.new_text, edit.range.end) == ("var x in 0..1\n", types.Position(1, 0))
    await buffer.type("var  x in")
    assert not await buffer.edits()


async def test_a_file_is_checked_against_the_unsaved_text_of_one_that_it_uses(client, buffer, tmp_path):
    (tmp_path / "parts.hes").write_text("param a = 1\n")
    assert await buffer.type('use "parts.hes"\nvar x >= a\nupper { minimize x }\n') == []
    await Buffer(client, tmp_path / "parts.hes").type("param b = 1\n")
    assert "`a`" in (await buffer.diagnostics())[0].message
