"""The page at `/`. It holds no data: its scripts ask the public API, like any other client."""

import mimetypes
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Template

_FOLDER = Path(__file__).parent
_STATIC = _FOLDER / "static"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'self'; require-trusted-types-for 'script'"
)
# Files are checked on every load, so that an upgrade never mixes old modules with new ones.
_HEADERS = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}


class _Assets(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(_HEADERS)
        return response


def mount_dashboard(app: FastAPI) -> None:
    # Some Windows registries call scripts plain text, which browsers refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    template = Template((_FOLDER / "page.html").read_text(encoding="utf-8"), autoescape=True)
    modules = sorted(path.relative_to(_STATIC).as_posix() for path in _STATIC.rglob("*.js") if path.stem != "theme")

    async def page(request: Request) -> HTMLResponse:
        # Relative addresses suit a proxy that does not tell its prefix, but only if the page's own ends in a slash.
        root = request.scope.get("root_path") or "."
        headers = _HEADERS | {"Vary": "X-Forwarded-Prefix"}
        return HTMLResponse(template.render(root=root, modules=modules), headers=headers)

    app.add_api_route("/", page, name="dashboard", include_in_schema=False)
    app.mount("/dashboard", _Assets(directory=_STATIC))
