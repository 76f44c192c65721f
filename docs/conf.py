"""Sphinx's settings. The pages are plain Markdown, and `site_extension.py` adds what only a site can have."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "mhbench"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_extension"]
html_theme = "furo"
html_title = "mhbench"
html_show_copyright = False
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
highlight_language = "none"
html_static_path = ["static"]
html_css_files = ["tables.css"]
html_js_files = ["tables.js"]
