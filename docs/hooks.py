"""MkDocs hooks: the README is the home page, and links out of docs/ lead to copies."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]

_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def on_files(files: Any, config: Any) -> Any:
    home = (ROOT / "README.md").read_text("utf-8")
    home = re.sub(r"\]\((?!http|#)", "](../", home).replace("](../docs/", "](")
    pages = [home, *(page.content_string for page in files.documentation_pages())]
    files.append(File.generated(config, "index.md", content=home))
    for name in {name for page in pages for name in _OUTSIDE.findall(page)}:
        files.append(File.generated(config, f"files/{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTSIDE.sub(r"](files/\1.txt)", markdown)
