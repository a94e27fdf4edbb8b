"""MkDocs hooks: the README is the home page, notebooks are pages, and other files are copied."""

import json
import logging
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]

_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def _page_of(notebook: Path) -> str:
    """A notebook's cells as Markdown, after a link to the file itself."""
    cells = json.loads(notebook.read_bytes())["cells"]
    texts = [
        f"```python\n{source}\n```" if cell["cell_type"] == "code" else source
        for cell in cells
        for source in ["".join(cell["source"])]
    ]
    download = f'<a href="{notebook.name}" download>Download this notebook</a> to run it.'
    return "\n\n".join([texts[0], download, *texts[1:]])


def on_files(files: Any, config: Any) -> Any:
    home = (ROOT / "README.md").read_text("utf-8")
    home = re.sub(r"\]\((?!http|#)", "](../", home).replace("](../docs/", "](")
    for notebook in sorted((ROOT / "docs" / "notebooks").glob("*.ipynb")):
        page = f"notebooks/{notebook.stem}.md"
        files.append(File.generated(config, page, content=_page_of(notebook)))
    pages = [home, *(page.content_string for page in files.documentation_pages())]
    files.append(File.generated(config, "index.md", content=home))
    for name in {name for page in pages for name in _OUTSIDE.findall(page)}:
        files.append(File.generated(config, f"files/{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTSIDE.sub(r"](files/\1.txt)", markdown).replace(".ipynb)", ".md)")


def on_page_content(html: str, page: Any, **_: Any) -> None:
    """A name without a docstring is left out of the reference, which must fail the build."""
    if page.file.src_uri == "api.md":
        sources = griffe.load("fb_gym").modules_collection  # not imported: a part may need an extra
        for module in re.findall(r"^::: (fb_gym(?:\.\w+)?)$", page.markdown, re.MULTILINE):
            for name in sources[module].exports or ():
                if f'id="{module}.{name}"' not in html:
                    logging.getLogger("mkdocs").warning(f"{module}.{name} is not documented")
