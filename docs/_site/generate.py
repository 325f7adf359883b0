"""The site's generated pages: the README as its home, and the reference."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import griffe
from mkdocs.structure.files import File

PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in map(
        import_module, ("skrobust", "skrobust.plotting", "skrobust.datasets")
    )
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}
ROLE = r":\w+:`(?:~skrobust\.)?(.+?)`"
INTRODUCTION = """# Reference

Estimators also have scikit-learn's usual methods, such as `get_params`,
`set_fit_request` and, where they apply, `fit_predict` and `set_output`. In shapes, `n`
counts rows, `p` columns and `k` free parameters.

| Name | Summary |
|---|---|
"""


class Roles(griffe.Extension):
    """Turns Sphinx's roles in docstrings into Markdown."""

    def on_instance(self, *, obj, **_):
        """Link the public names."""

        def link(role):
            code, path = f"`{role[1]}`", f"skrobust.{role[1]}"
            return f"[{code}][{path}]" if path in PUBLIC else code

        if obj.docstring:
            obj.docstring.value = re.sub(ROLE, link, obj.docstring.value)


def on_config(config):
    """List the reference's pages in the navigation."""
    pages = [f"reference/{path}.md" for path in PUBLIC]
    config.nav.append({"Reference": [{"All names": "reference/index.md"}, *pages]})


def on_files(files, config):
    """Add the home page, a page for each public name, and their index."""
    readme = Path(config.docs_dir).with_name("README.md").read_text(encoding="utf-8")
    pages = {"index.md": readme.replace("](docs/", "](")}
    index = INTRODUCTION
    for path, value in PUBLIC.items():
        title = path.removeprefix("skrobust.")
        pages[f"reference/{path}.md"] = f"---\ntitle: {title}\n---\n::: {path}"
        summary = re.sub(r":\w+:`", "`", value.__doc__.splitlines()[0])
        index += f"| [{title}]({path}.md) | {summary} |\n"
    for name, text in (pages | {"reference/index.md": index}).items():
        files.append(File.generated(config, name, content=text))


def on_page_content(html, **_):
    """Drop the dash before an empty text, and mend a type read as a subtraction."""
    html = re.sub(r'\N{EN DASH}\s*<div class="doc-md-description">\s*</div>', "", html)
    return re.sub(r"array(</\w+>)? - (<[^>]+>)?like", r"array\1-\2like", html)
