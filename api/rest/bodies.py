"""Reads request bodies as files are read: limited in size, in any encoding, as JSON, TOML or a tap table."""

import json
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect

from emulator.base.documents import MAX_DOCUMENT_BYTES, decode, is_model_document, parse_document
from emulator.base.errors import InvalidValueError
from emulator.base.schema import without_version
from emulator.models.files import model_fields
from emulator.models.table import parse_table

_SHORT_BYTES = 2048


class DocumentRoute(APIRoute):
    """The body decides its format, not the Content-Type, so `curl -d` and `--data-binary @file` need no header."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def handle(request: Request) -> Response:
            data, is_model = await _limited(request), "/models/" in self.path
            is_short = len(data) < _SHORT_BYTES and not is_model  # a thread would only delay a PATCH
            document = parse_body(data, False) if is_short else await run_in_threadpool(parse_body, data, is_model)
            message = {"type": "http.request", "body": json.dumps(document, default=str).encode()}

            async def receive() -> dict[str, Any]:
                return message

            return await handler(
                Request({**request.scope, "headers": [(b"content-type", b"application/json")]}, receive)
            )

        return handle if self.body_field else handler


async def _limited(request: Request) -> bytes:
    too_large = HTTPException(413, f"the body is larger than the limit of {MAX_DOCUMENT_BYTES // 1024} KiB")
    if int(request.headers.get("content-length", 0)) > MAX_DOCUMENT_BYTES:
        raise too_large
    data = bytearray()
    try:
        async for chunk in request.stream():
            data += chunk
            if len(data) > MAX_DOCUMENT_BYTES:
                raise too_large
    except ClientDisconnect:
        raise HTTPException(400, "the body was cut short") from None
    return bytes(data)


def parse_body(data: bytes, is_model: bool) -> dict[str, Any]:
    text = decode(data, "body")
    if is_model and not is_model_document(text):
        return parse_table(text, "body").fields
    document = parse_document(text, "body", is_json=True)
    if is_model:
        return model_fields(document, "body")
    if not isinstance(document, dict):
        raise InvalidValueError("body: must be a JSON object")
    return without_version(document, "body")
