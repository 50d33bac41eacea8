"""TOML as people type it in Notepad, for model files and study files."""

import re
import tomllib
from typing import Any

from ode_reference.errors import InputError

_SPACES = "\xa0\u2007\u2009\u202f\u3000"  # come with text pasted from a page or a paper
_STRING_OR_SPACE = re.compile(
    rf"""(\"\"\".*?\"\"\"|'''.*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)|[{_SPACES}]""", re.S
)
_HINTS = {
    r"^```": "leave out the lines of backquotes",
    r"=\s*[“”„‘’«]|=\s*\"[^\"]*[“”]": 'use straight quotes, "like these"',
    r"\"[^\"]*\\": "in a file's name, write / for \\",
    r"=\s*[-+]?\d+[, ]\d": "write numbers with a decimal point and no thousands separator",
    r"=\s*[-+]?(?:\.\d|\d+\.(?!\d))": "a decimal point needs a digit on both sides",
    r"=\s*(?:True|False|TRUE|FALSE)\b": "write true and false in small letters",
    r"=\s*[\d.]+\s*[-+*/^]\s": "arithmetic belongs in quotes, in a rate or under [definitions]",
    r"=\s*[\d.]+[*/^]": "arithmetic belongs in quotes, in a rate or under [definitions]",
    r"^\s*\w*[^\W\x00-\x7f]\w*\s*=": "put a name with letters outside A to Z in quotes",
    r"^\s*[\w-]+\s*=\s*(?!true|false)[^\W\d]": "put text in quotes",
}


def parse_toml(text: str) -> dict[str, Any]:
    if any(space in text for space in _SPACES):
        text = _STRING_OR_SPACE.sub(lambda match: match[1] or " ", text)
    if not text.strip():
        raise InputError("the file is empty")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_explanation(text, str(error))}") from None


def _explanation(text: str, message: str) -> str:
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    if message.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return f", in {line!r}; that name is given twice"
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
    return f", in {line!r}" + (f"; {hint}" if hint else "")
