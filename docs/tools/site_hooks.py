"""The pages' mathematics as MathML for MkDocs, so that the site loads no script for it."""

import re

from latex2mathml.converter import convert

_CODE_OR_MATH = re.compile(
    r"^```math\n(?P<block>.*?)^```$|^```.*?^```$|`[^`\n]*`|\$(?P<inline>[^$\n]+)\$", re.M | re.S
)


def on_page_markdown(markdown, **_):
    def typeset(found):
        if found["block"]:
            latex = (
                found["block"]
                .replace(r"\begin{aligned}", r"\begin{array}{rl}")
                .replace("{aligned}", "{array}")
            )
            return f'<div style="overflow-x: auto">{convert(latex, display="block")}</div>'
        return convert(found["inline"]) if found["inline"] else found[0]

    # The notebooks lie beside the manual, not in the site.
    return re.sub(r"\[([^\]]+)\]\(\.\./([^)]*)\)", r"\1 (`\2`)", _CODE_OR_MATH.sub(typeset, markdown))
