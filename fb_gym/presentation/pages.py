"""Self-contained HTML reports. Each one's template extends ``page.html``."""

from collections.abc import Mapping
from typing import Any

import jinja2

import fb_gym
from fb_gym.presentation import plots


def render(template: str, images: Mapping[str, bytes], **values: Any) -> str:
    """A page in which all of ``values`` stay text.

    Args:
        template: its path within ``fb_gym/``.
        images: the PNG files that it can show with ``picture(name, alt)``, by name.
        values: whatever else it reads.
    """
    templates = jinja2.Environment(loader=jinja2.PackageLoader("fb_gym", ""), autoescape=True)
    embedded = {name: plots.data_url(png) for name, png in images.items()}
    return templates.get_template(template).render(
        values, images=embedded, version=fb_gym.__version__
    )
