import os

import skqsd

os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "warning")  # the gallery starts a cluster

project = "skqsd"
copyright = "2026, the skqsd developers"
release = skqsd.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
html_theme = "furo"
html_title = "skqsd"
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": "quickstart",
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}


def setup(app):
    def skip_routing(app, what, name, member, skip, options):
        """scikit-learn generates these methods, with links into its own manual."""
        return True if name.startswith("set_") and name.endswith("_request") else None

    app.connect("autodoc-skip-member", skip_routing)
