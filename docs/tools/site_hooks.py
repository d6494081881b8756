"""The pages' mathematics as MathML for MkDocs, so that the site loads no script for it."""

import re

from latex2mathml.converter import convert

_CODE_OR_MATH = re.compile(
    r"^```math\n(?P<block>.*?)^```$|^```.*?^```$|`[^`\n]*`|\$(?P<inline>[^$\n]+)\$", re.M | re.S
)
# What the converter does not know, or spaces badly.
_PLAINER = {
    r"\\\\\[[\d.]+(pt|ex)\]": r"\\\\",
    r"\\begin\{aligned\}": r"\\begin{array}{rl}",
    r"\\end\{aligned\}": r"\\end{array}",
    r"\\(left(?=\()|right(?=\)))": "",
    r"(?<=[\w})]) (?=\\(sin|cos))": r"\\,",
}


def _display(latex):
    for pattern, plainer in _PLAINER.items():
        latex = re.sub(pattern, plainer, latex)
    mathml = convert(latex, display="block")
    # Chromium ignores columnalign.
    mathml = re.sub(r'<mtd columnalign="(left|right)"', r'\g<0> style="text-align: -webkit-\1"', mathml)
    return f'<div style="overflow: auto hidden; padding: 0.5em 0">{mathml}</div>'


def _typeset(found):
    if found["block"]:
        return _display(found["block"])
    return convert(found["inline"]) if found["inline"] else found[0]


def on_page_markdown(markdown, **_):
    # The notebooks lie beside the manual, not in the site.
    return re.sub(r"\[([^\]]+)\]\(\.\./([^)]*)\)", r"\1 (`\2`)", _CODE_OR_MATH.sub(_typeset, markdown))
