"""How long the language server takes from a changed text to its errors, as a client sees it."""

import asyncio
import statistics
import time

from lsprotocol import types
from pytest_lsp import make_test_lsp_client

from benchmarks.harness import HESC, ROOT, table

EDITS = 5


async def _measure():
    client = make_test_lsp_client()
    await client.start_io(*HESC, "lsp")
    await client.initialize_session(types.InitializeParams(types.ClientCapabilities()))

    async def seconds(send, params):
        start = time.perf_counter()
        send(params)
        await client.wait_for_notification(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        return time.perf_counter() - start

    rows = []
    for folder in sorted(path.parent for path in ROOT.glob("examples/*/README.md")):
        path = folder / f"{folder.name}.hes"
        uri, text = path.as_uri(), path.read_text("utf-8")
        opened = types.DidOpenTextDocumentParams(types.TextDocumentItem(uri, "hes", 0, text))
        first, later = await seconds(client.text_document_did_open, opened), []
        for version in range(1, EDITS + 1):
            change = types.TextDocumentContentChangeWholeDocument(f"{text}let mistake = unknown_{version}\n")
            params = types.DidChangeTextDocumentParams(
                types.VersionedTextDocumentIdentifier(version, uri), [change]
            )
            later.append(await seconds(client.text_document_did_change, params))
            if not any(f"unknown_{version}" in each.message for each in client.diagnostics[uri]):
                raise RuntimeError(f"the mistake in {path.name} was not reported")
        rows.append(
            [f"`{folder.name}`", f"{first:.2f}", f"{statistics.median(later):.2f}", f"{max(later):.2f}"]
        )
    await client.shutdown_session()
    await client.stop()
    return rows


def run() -> str:
    header = ["Example", "On opening, s", "After an edit, median s", "Slowest s"]
    return f"""## The editor

A client sends `hesc lsp` each example, then {EDITS} edits that each add a mistake, and waits for the errors.
The times include reading the example's data.

{table(header, asyncio.run(_measure()))}
"""
