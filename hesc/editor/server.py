"""The language server, on standard input and output."""

from __future__ import annotations

import asyncio
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from importlib.metadata import version
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from hesc.dsl.diagnostics import ModelError, Span
from hesc.dsl.formatter import format_source
from hesc.editor.analysis import Analysis
from hesc.editor.assistance import completions_at, definition_at, hover_at
from hesc.editor.document import Document

_PAUSE_SECONDS = 0.05
"""A burst of keys is analysed once."""
_STACK_BYTES = 128 << 20
"""Elaboration recurses deeply, and a thread's stack is small on some systems."""
_Kind = types.CompletionItemKind
_KINDS = {
    "device": _Kind.Class,
    "func": _Kind.Function,
    "argument": _Kind.Property,
    "param": _Kind.Constant,
    "set": _Kind.Enum,
    "time": _Kind.Enum,
    "lower": _Kind.Module,
    "library": _Kind.Module,
    "keyword": _Kind.Keyword,
}


class Server(LanguageServer):
    """Elaboration runs in one thread of its own, so that a large model never holds up completion."""

    def __init__(self) -> None:
        super().__init__("hesc", version("hesc"), text_document_sync_kind=types.TextDocumentSyncKind.Full)
        self.documents: dict[str, Document] = {}
        self._elaborator = ThreadPoolExecutor(max_workers=1)

    async def analysis(self, document: Document) -> Analysis:
        return await asyncio.get_running_loop().run_in_executor(self._elaborator, lambda: document.analysis)

    async def refresh(self, uri: str) -> None:
        """Take in a file's new text, and report on it and on the open files that use it."""
        path = _path(uri)
        affected = [uri, *(each.uri for each in self.documents.values() if each.uses(path))]
        texts = {each.uri: each.source for each in self.workspace.text_documents.values()}
        unsaved = {file.resolve(): text for each, text in texts.items() if (file := _path(each))}
        codec = self.workspace.position_codec
        fresh = [
            Document(each, _path(each), texts[each], unsaved, codec) for each in affected if each in texts
        ]
        self.documents |= {document.uri: document for document in fresh}
        for document in fresh:
            _ = document.names  # Parsed here, so that both threads see one tree.
        await asyncio.sleep(_PAUSE_SECONDS)
        for document in fresh:
            if self.documents.get(document.uri) is document:
                await self.analysis(document)
            if self.documents.get(document.uri) is document:
                self.publish(document.uri, document.diagnostics())

    def publish(self, uri: str, diagnostics: list[types.Diagnostic]) -> None:
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, diagnostics))


def _path(uri: str) -> Path | None:
    path = to_fs_path(uri) if uri.startswith("file:") else None
    return Path(path) if path else None


async def _edited(server: Server, params: types.DidChangeTextDocumentParams) -> None:
    await server.refresh(params.text_document.uri)


async def _closed(server: Server, params: types.DidCloseTextDocumentParams) -> None:
    server.documents.pop(params.text_document.uri, None)
    server.publish(params.text_document.uri, [])
    await server.refresh(params.text_document.uri)


async def _hover(server: Server, params: types.HoverParams) -> types.Hover | None:
    document = server.documents.get(params.text_document.uri)
    if document is None or (cursor := document.cursor(params.position)) is None:
        return None
    text = hover_at(cursor, document.names, (await server.analysis(document)).axes)
    return types.Hover(_markdown(text), document.location(cursor.span).range) if text else None


async def _complete(server: Server, params: types.CompletionParams) -> list[types.CompletionItem]:
    document = server.documents.get(params.text_document.uri)
    if document is None or (cursor := document.cursor(params.position)) is None:
        return []
    return [
        types.CompletionItem(
            each.label,
            kind=_KINDS.get(each.kind, _Kind.Variable),
            detail=each.kind,
            documentation=_markdown(each.documentation) if each.documentation else None,
            insert_text=each.text,
            sort_text=f"{number:05}",
        )
        for number, each in enumerate(completions_at(cursor, document.names))
    ]


async def _define(server: Server, params: types.DefinitionParams) -> types.Location | None:
    document = server.documents.get(params.text_document.uri)
    if document is None or (cursor := document.cursor(params.position)) is None:
        return None
    span = definition_at(cursor, document.names)
    return document.location(span) if span else None


async def _format(server: Server, params: types.DocumentFormattingParams) -> list[types.TextEdit] | None:
    if (document := server.documents.get(params.text_document.uri)) is None:
        return None
    source = document.source
    try:
        text = format_source(source)
    except ModelError:
        return None
    whole = document.location(Span(source, 0, len(source.text))).range
    return [] if text == source.text else [types.TextEdit(whole, text)]


def _markdown(text: str) -> types.MarkupContent:
    return types.MarkupContent(types.MarkupKind.Markdown, text)


def serve() -> None:
    threading.stack_size(_STACK_BYTES)
    server = Server()
    for event in (types.TEXT_DOCUMENT_DID_OPEN, types.TEXT_DOCUMENT_DID_CHANGE, types.TEXT_DOCUMENT_DID_SAVE):
        server.feature(event)(_edited)
    server.feature(types.TEXT_DOCUMENT_DID_CLOSE)(_closed)
    server.feature(types.TEXT_DOCUMENT_HOVER)(_hover)
    triggers = types.CompletionOptions(trigger_characters=[".", "("])
    server.feature(types.TEXT_DOCUMENT_COMPLETION, triggers)(_complete)
    server.feature(types.TEXT_DOCUMENT_DEFINITION)(_define)
    server.feature(types.TEXT_DOCUMENT_FORMATTING)(_format)
    # The protocol gets a stream of its own: it closes what it is given, and a stray `print` would corrupt it.
    with open(os.dup(sys.stdout.fileno()), "wb") as stream, redirect_stdout(sys.stderr):
        server.start_io(stdout=stream)
