"""A MkDocs hook that adds the docstrings to the reference, whose page reads well without them."""

NAMES = "RandomWalkClustering load walk WalkState metrics theory plot".split()


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "api.md":
        return markdown
    return markdown + "\n## In full\n" + "".join(f"\n::: rwcluster.{name}\n" for name in NAMES)
