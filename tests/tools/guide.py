"""Reads the recipes out of docs/guide.md."""

import re
from dataclasses import dataclass
from pathlib import Path

TEXT = (Path(__file__).parents[2] / "docs/guide.md").read_text()
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.\w+)\n")


@dataclass
class Recipe:
    text: str

    def blocks(self, language: str) -> list[str]:
        return [code for name, code in BLOCK.findall(self.text) if name == language]

    def save(self, folder: Path) -> list[str]:
        """Writes each block that begins with a file's name, and returns the shell blocks."""
        for _, code in BLOCK.findall(self.text):
            if name := FILE_NAME.match(code):
                (folder / name[1]).write_text(code)
        return self.blocks("sh")


RECIPES = {part.partition("\n")[0]: Recipe(part) for part in TEXT.split("\n## ")[1:]}
del RECIPES["Glossary"]
