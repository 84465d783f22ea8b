"""One self-contained HTML page. All text is escaped here, and nowhere else."""

import base64
import re
from dataclasses import dataclass
from html import escape

from matplotlib.figure import Figure

from qrbp_gym.report.drawing import encoded
from qrbp_gym.report.findings import ResultTable

_STYLE = """
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.55 system-ui, sans-serif; color: #222;
       background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 3rem; border-bottom: 1px solid #ccc }
h3 { margin-top: 2rem }
a { color: #0072b2 }
figure { margin: 1.5rem 0 }
img { width: 100%; height: auto }
figcaption { color: #555; font-size: 0.9rem }
.table { overflow-x: auto; overflow-wrap: normal; margin: 1.2rem 0 }
table { border-collapse: collapse; font-size: 0.92rem; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: bold; padding-bottom: 0.3rem }
th, td { padding: 0.25rem 0.7rem; text-align: right; border-bottom: 1px solid #e3e3e3 }
th { vertical-align: bottom; white-space: pre-line; border-bottom-color: #888 }
.text { text-align: left }
"""
_SUBSCRIPTED = re.compile(r"(?<![\w-])(Δ?F(?=_A)|K(?=_[PD])|V(?=_lim)|Ω(?=_c)|ω(?=_n))_(A|P|D|lim|c|n)(?![\w-])")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class CaptionedFigure:
    figure: Figure
    caption: str


Block = str | Heading | ResultTable | CaptionedFigure


def html_page(title: str, opening: list[Block], sections: dict[str, list[Block]]) -> str:
    links = "".join(f'<li><a href="#part-{index}">{_text(name)}</a></li>' for index, name in enumerate(sections))
    body = [f"<h1>{_text(title)}</h1>", *map(_block, opening), f"<nav><ol>{links}</ol></nav>"]
    for index, (name, blocks) in enumerate(sections.items()):
        body += [f'<h2 id="part-{index}">{index + 1}. {_text(name)}</h2>', *map(_block, blocks)]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    return "\n".join(["<!DOCTYPE html>", f'<html lang="en-GB"><head>{head}</head><body>', *body, "</body></html>\n"])


def _text(text: str) -> str:
    return _SUBSCRIPTED.sub(r"\1<sub>\2</sub>", escape(text))


def _block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{_text(block)}</p>"
    if isinstance(block, Heading):
        return f"<h3>{_text(block.text)}</h3>"
    if isinstance(block, CaptionedFigure):
        source = f"data:image/png;base64,{base64.b64encode(encoded(block.figure)).decode()}"
        image = f'<img alt="{escape(block.caption.partition(". ")[0])}" src="{source}">'
        return f"<figure>{image}<figcaption>{_text(block.caption)}</figcaption></figure>"
    head = _row("th", block.header, block.text_columns)
    rows = "".join(_row("td", row, block.text_columns) for row in block.rows)
    table = f"<caption>{_text(block.title)}</caption><thead>{head}</thead><tbody>{rows}</tbody>"
    return f'<div class="table"><table>{table}</table></div>'


def _row(tag: str, cells: list[str], text_columns: int) -> str:
    kinds = [' class="text"'] * text_columns + [""] * (len(cells) - text_columns)
    return (
        "<tr>"
        + "".join(f"<{tag}{kind}>{_text(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
        + "</tr>"
    )
