"""MkDocs hooks that make the README and the changelog pages of the site. As plain files, they lie outside docs/."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]


def on_files(files, config):
    for name in ("README.md", "CHANGELOG.md"):
        text = (ROOT / name).read_text(encoding="utf-8")
        files.append(File.generated(config, name, content=re.sub(r'(\]\(|src=")docs/', r"\1", text)))
    return files


def on_page_markdown(markdown, **context):
    return re.sub(r"\]\(\.\./(README|CHANGELOG)\.md", r"](\1.md", markdown)
