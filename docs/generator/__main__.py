"""Writes the generated pages into docs/reference."""

from . import generated_pages

for path, text in generated_pages().items():
    path.write_text(text, encoding="utf-8", newline="\n")
    print(f"Wrote {path}")
