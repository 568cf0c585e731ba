"""Loading a user's problem from the code that registers it: "file.py", "file.py:Id" or "module:Id"."""

from pathlib import Path
from typing import NamedTuple

from .errors import ConfigError
from .problem_spec import PROBLEMS, ProblemSpec
from .utils.importing import import_source

_REGISTERED_BY: dict[Path, dict[str, ProblemSpec]] = {}
SOURCES: dict[str, str] = {}  # by id, the file or module that was loaded to register it


class NamedProblem(NamedTuple):
    env_id: str
    source: str | None  # a module's name or a file's full path; None for a plain id


def load_source(source: str) -> list[str]:
    """Import a file or module once, and return the ids that it registers.

    Calling this again makes those ids stand for that source's problems again.
    """
    path = Path(source).resolve()
    if path not in _REGISTERED_BY:
        before = dict(PROBLEMS)
        import_source(source)
        _REGISTERED_BY[path] = {key: spec for key, spec in PROBLEMS.items() if spec is not before.get(key)}
    PROBLEMS.update(_REGISTERED_BY[path])  # another file may have used the same ids since
    SOURCES.update(dict.fromkeys(_REGISTERED_BY[path], source))
    return list(_REGISTERED_BY[path])


def named_problem(name: str, folder: Path = Path()) -> NamedProblem:
    """Parse a problem's name, and load its source if it names one. A file's path is relative to `folder`."""
    source, env_id = (name, "") if name.endswith(".py") else name.rpartition(":")[::2]
    if source in ("", "swapgym"):
        return NamedProblem(env_id, None)
    source = str((folder / source).resolve()) if source.endswith(".py") else source
    registered = load_source(source)
    if not env_id and len(registered) != 1:
        found = f"registers {' and '.join(registered)}" if registered else "does not call swapgym.register"
        raise ConfigError(
            f"{name} {found}; name one problem, as in {name}:{(*registered, 'MyStation-v0')[0]}"
        )
    return NamedProblem(env_id or registered[0], source)
