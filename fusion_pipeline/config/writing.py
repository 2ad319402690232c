"""Settings as they are written in fusion.toml, and adding to that file without changing a line."""

import json
from pathlib import Path

from fusion_pipeline.config.home import MAX_SETTINGS_BYTES, parse_settings
from fusion_pipeline.config.site import FileHints
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import read_bytes


def toml_value(value: str | tuple[str, ...]) -> str:
    """A text or a list of texts. A list of one is written as that one."""
    if isinstance(value, tuple) and len(value) == 1:
        value = value[0]
    # TOML's strings and lists are JSON's, except that DEL must be escaped too.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(name: str) -> str:
    """The name, in quotes if it needs them."""
    return name if name.isascii() and name.isidentifier() else toml_value(name)


def hint_lines(hints: FileHints) -> list[str]:
    """A line such as `unit = "W"` for each hint that is set."""
    settings = hints.model_dump(exclude_defaults=True)
    return [f"{key} = {toml_value(value)}" for key, value in settings.items()]


def hints_block(site_name: str, hints: FileHints) -> str:
    """The block that gives a site these hints."""
    return "\n".join([f"[[sites.{toml_key(site_name)}.files]]", *hint_lines(hints)])


def append_hints(file: Path, site_name: str, hints: FileHints) -> None:
    """Adds a block at the end of fusion.toml, where it goes before all earlier ones that match.

    Raises InputError, and leaves the file as it is, if a block there would not be valid.
    """
    content = read_bytes(file, MAX_SETTINGS_BYTES)
    if site_name not in parse_settings(content, file).get("sites", {}):
        raise InputError(f"{file}: a site from `sites_file` must move here to have hints")
    newline = "\r\n" if b"\r\n" in content else "\n"
    blank_line = "\n" if content.endswith(b"\n") else "\n\n"
    addition = f"{blank_line}{hints_block(site_name, hints)}\n".replace("\n", newline).encode()
    try:
        (content + addition).decode()
        parse_settings(content + addition, file)
    except ValueError:
        cause = "it is not UTF-8, or the site or its `files` are written in one line"
        raise InputError(f"{file}: no block can be added, as {cause}") from None
    try:
        with file.open("ab") as settings:
            settings.write(addition)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
