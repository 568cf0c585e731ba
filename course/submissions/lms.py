"""Parsing the names that learning management systems (LMS) give to students' files."""

import re
from collections import defaultdict
from collections.abc import Sequence
from os.path import commonprefix
from pathlib import Path
from typing import NamedTuple

from swapgym.envs.utils.text import decode_text

from .records import Files, Submission, entries_in, may_hold_code

LATE_NOTE = "Canvas marks it as late."
_PATTERNS = {
    # Ann Lee_123_assignsubmission_file_/ is a folder. In a download without folders the file's name follows.
    "moodle": r"(?P<name>.*)_(?P<id>\d+)_assignsubmission_[a-z]+(?:_(?P<file>.*))?",
    # Homework 1_alee_attempt_2026-10-05-14-30-00_submission.py, where "attempt" is in the site's language.
    # The same with .txt after the time is the receipt.
    "blackboard": r"(?P<name>.+_.+)_[^\W\d_]+_(?P<order>\d{4}(?:-\d\d){5})(?:_(?P<file>.+)|\.txt)",
    # leeann_LATE_123_4567_submission.py has the student's id and then the upload's, or else text.html.
    # With anonymous grading it is LATE_anon_Xk3pQ_4567_submission.py.
    "canvas": r"(?:(?P<name>.*?)_)??(?P<late>(?i:late)_)?(?P<id>\d\d+|anon_[A-Za-z\d]{5})_"
    r"(?:(?P<order>\d{4,})_|(?=(?:text|link)\.html$))(?P<file>.+)",
}


class _Upload(NamedTuple):
    match: re.Match[str]  # of the entry's name, against its system's pattern
    path: Path


def _recognised(name: str) -> tuple[str, re.Match[str]] | None:
    """The system whose pattern the name fits, and the match, or None."""
    matches = ((system, re.fullmatch(pattern, name, re.S)) for system, pattern in _PATTERNS.items())
    return next(((system, match) for system, match in matches if match), None)


def is_download(names: Sequence[str]) -> bool:
    """Whether a folder with these entries came from an LMS. A data file's name may fit by chance."""
    found = {name: known[0] for name in names if (known := _recognised(name))}
    return bool(found) and (
        len(found) == len(names) or any(may_hold_code(n) or found[n] != "canvas" for n in found)
    )


def _moodle(name: str, number: str, uploads: list[_Upload]) -> Submission:
    files: list[tuple[str, Path]] = []
    for match, path in uploads:
        if path.is_dir():
            files += [(own.name, own) for own in entries_in(path)]
        else:
            files.append((match["file"] or "file", path))
    return Submission(f"{name}_{number}", tuple(files), name, number)


def _canvas(name: str, number: str, uploads: list[_Upload]) -> Submission:
    uploads = sorted(uploads, key=lambda upload: -int(upload.match["order"] or 0))
    notes = (LATE_NOTE,) if any(match["late"] for match, _ in uploads) else ()
    files = tuple((match["file"], path) for match, path in uploads)
    return Submission(f"{name}_{number}".lstrip("_"), files, name, number, notes, latest_first=True)


def _blackboard(prefix: str, uploads: list[_Upload], title: str) -> Submission:
    """One student's submission from Blackboard, with any earlier attempts.

    `prefix` is the assignment's title and the username, and either may hold an underscore.
    """
    name, username = "", prefix.removeprefix(title) if title else prefix.rpartition("_")[2]
    for match, path in uploads:
        if not match["file"] and path.is_file():
            with path.open("rb") as receipt:
                first_line = decode_text(receipt.read(1000)).partition("\n")[0]
            if named := re.fullmatch(r"[^:\uff1a]+[:\uff1a]\s*(.*?)\s*\(([^()]+)\)\s*", first_line):
                name, username = named.groups()

    def files_at(time: str) -> Files:
        return tuple((m["file"], path) for m, path in uploads if m["order"] == time and m["file"])

    latest, *times = sorted({match["order"] for match, _ in uploads}, reverse=True)
    earlier = tuple((time, files_at(time)) for time in times)
    notes = (f"It has {len(earlier) + 1} attempts.",) if earlier else ()
    return Submission(username, files_at(latest), name or username, username, notes, earlier=earlier)


def students_in(entries: Sequence[Path]) -> tuple[list[Submission], list[Path]]:
    """A submission for each student, and the entries whose names identify no student."""
    uploads, others = defaultdict[tuple[str, str, str], list[_Upload]](list), []
    for entry in entries:
        if known := _recognised(entry.name):
            system, match = known
            student = system, match["name"] or "", match.groupdict().get("id", "")
            uploads[student].append(_Upload(match, entry))
        else:
            others.append(entry)
    prefixes = [name for system, name, _ in uploads if system == "blackboard"]
    shared = commonprefix(prefixes)  # noqa: RUF071  (these are not paths)
    title = shared[: shared.rfind("_") + 1]
    readers = {"moodle": _moodle, "canvas": _canvas}
    submissions = [
        _blackboard(name, found, title) if system == "blackboard" else readers[system](name, number, found)
        for (system, name, number), found in uploads.items()
    ]
    return [row._replace(system=key[0]) for row, key in zip(submissions, uploads, strict=True)], others
