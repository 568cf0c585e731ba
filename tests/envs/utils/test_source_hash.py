"""The keys of the kernel and solve caches change with every module that the cached code imports."""

import sys
from types import ModuleType

import pytest

from swapgym.envs.utils import source_hash

CALLER, CALLEE, LEAF = (f"swapgym.{name}" for name in ("agents.caller", "envs.callee", "envs.leaf"))


@pytest.fixture
def digest_of(tmp_path, monkeypatch):
    """The digest of `CALLER`, as if swapgym held modules with these texts."""
    monkeypatch.setattr(source_hash, "changed_since", lambda path, moment: False)
    monkeypatch.setattr(source_hash, "_source", source_hash._source.__wrapped__)

    def digest(texts):
        for name, text in texts.items():
            module = ModuleType(name)
            module.__file__, module.__package__ = str(tmp_path / name), name.rpartition(".")[0]
            (tmp_path / name).write_text(text)
            monkeypatch.setitem(sys.modules, name, module)
        return source_hash.source_digest({CALLER})

    return digest


@pytest.mark.parametrize(
    "statement",
    [
        "from swapgym.envs.callee import f",
        "from swapgym.envs import callee",
        "from swapgym.envs import (\n    errors,\n    callee as other,\n)",
        "from ..envs.callee import f",
        "from ..envs import callee",
    ],
)
def test_the_digest_follows_absolute_and_relative_imports(digest_of, statement):
    texts = {CALLER: statement, CALLEE: "from .leaf import g", LEAF: "g = 1"}
    digests = [
        digest_of(texts),
        digest_of(texts | {CALLEE: "from .leaf import g, h"}),
        digest_of(texts | {LEAF: "g = 2"}),
    ]
    assert all(digests) and len(set(digests)) == 3
    assert digest_of(texts) == digests[0]


def test_the_digest_ignores_a_module_that_is_not_imported(digest_of):
    texts = {CALLER: "from swapgym.envs.callee import f", CALLEE: "f = 1", LEAF: "g = 1"}
    assert digest_of(texts) == digest_of(texts | {LEAF: "g = 2"})
