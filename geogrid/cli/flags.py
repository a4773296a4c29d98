"""The library's messages name Python arguments. Here they are put in terms of the command."""

import re

#: The flags of the command that is running.
offered: set[str] = set()

#: Advice that no flag of the same name can follow, and what the command says in its place.
_PHRASES = {
    r"give sigma= to weigh": "add columns of sigmas to weigh",
    r"Give sigma= or covariance= to fit": "Add columns of sigmas to the file",
    r"Give sigma= as well": "Add columns of sigmas to the file",
    r"Drop them, or give the copies one label in groups=": "Remove the copies from the file",
    r", or give kernel= and noise_floor=": "",
    r" They are listed in outliers_\.|; see outliers_": "",
    r"If they are real, fit with robust=False": "If they are real, give them larger sigmas",
    r"leave them out, or use Kriging": "leave them out with --exclude, or use --method kriging",
    r", or chunks=1000 to compute it in pieces": "",
    r"Leave solver='auto' with the default options": "Use the default options",
    r"thin the data with verde\.BlockMean": "thin the data",
    r"max_degree is that": "--max-degree is that",
    r"Give their crs=": "Give their --crs",
    r"Pass finite=True, or align .*?align_epochs": "`geogrid deform` gives the finite strain",
}
_RENAMED = {"blocks": "faults", "interfaces": "interface"}
#: A track of --insar has options of these names. They are Python's only if the value is quoted.
_OF_TRACKS = {"crs", "units", "columns", "sigma", "encoding", "format"}
_ARGUMENT = re.compile(
    r"""(?<![^\s(])(?P<after_flag>--[\w-]+\ )?(?P<name>[a-z_]+)=
    (?P<value>'[^']*'|"[^"]*"|\{[^}]*\}|\([^)]*\)|True|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|)
    (?=[.,;:)]*(?:\s|$))
    (?:\ \((?P<own_flag>--[^)]*)\))?""",
    re.VERBOSE,
)


def in_flags(message: str) -> str:
    """The message, with ``--max-distance 5`` for ``max_distance=5`` if there is such a flag."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _ARGUMENT.sub(_flag, message)


def _flag(found: re.Match) -> str:
    name, value = found["name"], found["value"]
    if found["own_flag"] and not found["after_flag"]:
        return found["own_flag"]
    flag = "--" + _RENAMED.get(name, name).replace("_", "-")
    is_of_track = name in _OF_TRACKS and not value.startswith(("'", '"'))
    if flag not in offered or found["after_flag"] or is_of_track:
        return found[0]
    if value.startswith("("):
        value = value.replace(", ", "/")
    elif value.startswith("{"):
        value = value.replace(": ", "=").replace(", ", ",").replace("=None", "=none")
    value = re.sub(r"""['"]|^[({]|[)}]$|^True$""", "", value)
    return f'{flag} "{value}"' if " " in value else f"{flag} {value}".strip()
