"""/docs: Swagger UI, from the files that the build put in `swagger/`."""

from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from starlette.staticfiles import StaticFiles

_FILES = "/static-offline-docs"


def add_swagger(app: FastAPI) -> None:
    async def page(request: Request) -> Response:
        root = request.scope.get("root_path", "")
        return get_swagger_ui_html(
            openapi_url=f"{root}{app.openapi_url}",
            title=f"{app.title} - Swagger UI",
            swagger_js_url=f"{root}{_FILES}/swagger-ui-bundle.js",
            swagger_css_url=f"{root}{_FILES}/swagger-ui.css",
            swagger_favicon_url=f"{root}/static/icon.svg",
        )

    app.mount(_FILES, StaticFiles(directory=Path(__file__).with_name("swagger"), check_dir=False))
    app.add_api_route("/docs", page, include_in_schema=False)
