"""Write a task as YAML that `hydrogym.support.yaml_input` reads back unchanged."""

import re
from typing import Any

import yaml

from hydrogym.support.text import printable


class _Dumper(yaml.SafeDumper):
    pass


# PyYAML would leave text such as 1e3 or nULL unquoted, which our reader does not take for text.
_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^[-+−]?[0-9_.]+([eE][-+−]?[0-9]+)?$"), None)
_Dumper.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"^(null|true|false)$", re.IGNORECASE), None)


def yaml_text(data: dict[str, Any], comments: list[str]) -> str:
    body = yaml.dump(data, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=116, allow_unicode=True)
    return "".join(f"# {printable(line)}".rstrip() + "\n" for line in comments) + body
