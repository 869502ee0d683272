"""Messages name the flag that settles a doubt. For files that a plant file names, its keys do that."""

import dataclasses
import re

from hydrogym.reading.options import Reading

_OF_ONE_KIND = re.compile(r"--(?:price|inflow|level|forward|forecast)-column|--(?:level|forecast)-unit")
_READING_FLAGS = {f"--{field.name.replace('_', '-')}": field.name for field in dataclasses.fields(Reading)}


def for_a_plant_file(message: str, section: str) -> str:
    """`section` is where the files are named, such as data.prices."""
    message = _OF_ONE_KIND.sub(lambda flag: f"`{section}.{flag[0].rpartition('-')[2]}`", message)
    flags = dict.fromkeys(flag for flag in re.findall(r"--[a-z-]+", message) if flag in _READING_FLAGS)
    keys = " or ".join(f"`{section}.{_READING_FLAGS[flag]}`" for flag in flags)
    return f"{message}. In the plant file, that is {keys}" if keys else message
