"""Results as the output of a notebook's cell."""

import base64
import html


def embedded_page(page: str) -> str:
    """Return a page in a frame, which keeps it apart from a notebook's styles and scripts."""
    style = "width:100%;height:40em;border:0"
    return f'<iframe sandbox srcdoc="{html.escape(page)}" style="{style}"></iframe>'


def text_with_picture(text: str, png: bytes | None) -> str:
    """Return HTML that shows plain text, and below it a PNG picture of the readings, if any."""
    markup = f"<pre>{html.escape(text)}</pre>"
    if png:
        data = base64.b64encode(png).decode()
        markup += f'<img alt="The readings" src="data:image/png;base64,{data}">'
    return markup
