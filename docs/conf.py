"""Builds the manual and the reference as a site that needs no network: make docs."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import reusable_env

project, release = "reusable-env", reusable_env.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 4
default_role, napoleon_use_ivar = "literal", True
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_default_options = {
    "members": True,
    "exclude-members": "admit, check_fits, envelope, knot_prices",
}
html_theme, html_show_copyright, html_math_renderer = "furo", False, "mathml"


def _as_mathml(writer, node):
    """Browsers draw MathML themselves, where MathJax would be fetched from elsewhere."""
    writer.body.append(tex2mathml(node.astext(), isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
