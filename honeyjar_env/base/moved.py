"""Keeps the module paths of earlier releases working."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "honeyjar_env."
# The old path, and the module or modules that hold its names now.
MOVED = {
    "envs.gym": "envs.seat envs.all_seats",
    "game.checks": "base.checks",
    "game.jit": "base.jit",
    "game.policies": "game.policy agents.players agents.models",
    "game.seeds": "base.seeds",
    "game.sfc64": "base.sfc64",
    "logs.files": "base.files",
    "metrics.order": "analysis.order",
    "metrics.timeline": "analysis.timeline",
    "metrics.verdict": "analysis.verdict",
    "wrappers.gains": "shaping.gains",
    "wrappers.referee": "shaping.referee",
    "wrappers.shaping": "shaping.settings",
    "wrappers.turns": "shaping.turns",
    "logs.sources": "reading.open_source",
    "logs.text": "reading.split_text",
    "logs.records": "reading.split_json",
    "logs.headings": "reading.find_header",
    "logs.columns": "reading.sample_columns",
    "logs.layout": "reading.choose_layout",
    "logs.sieve": "reading.sift_rows",
    "logs.cells": "reading.parse_cells",
    "logs.names": "reading.name_agents base.memo",
    "logs.episodes": "reading.order_races",
    "logs.events": "reading.collect_events",
    "logs.assembly": "reading.assemble_races",
    "logs.table": "reading.pipeline",
    "logs.log": "reading.result",
    "logs.options": "reading.options",
    "logs.reader": "reading.reader",
    "logs.spool": "reading.spool",
    "logs.own": "reading.our_logs logs.rows",
    "agents.kernel": "agents.tabular.kernel",
    "agents.learning": "agents.tabular.learning",
    "agents.plan": "agents.tabular.plan",
    "agents.q_learner": "agents.tabular.q_learner",
    "agents.run": "agents.tabular.run",
    "agents.state_index": "agents.tabular.state_index",
    "agents.tables": "agents.tabular.tables",
    "agents.trainer": "agents.tabular.trainer",
}


class _Forwarder(MetaPathFinder, Loader):
    """Answers an old path with the very module that took its place, or with a union of several."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        is_old = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MOVED
        return ModuleSpec(name, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        paths = MOVED[module.__name__.removeprefix(_PACKAGE)].split()
        homes = [importlib.import_module(_PACKAGE + path) for path in paths]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
        else:
            for home in reversed(homes):
                vars(module).update(item for item in vars(home).items() if item[0][:2] != "__")


def keep_old_paths(room: str) -> None:
    """Let the modules that left a room be imported from it, and be read as its attributes."""

    def attribute(name: str) -> ModuleType:
        if f"{room}.{name}".removeprefix(_PACKAGE) not in MOVED:
            raise AttributeError(f"module {room!r} has no attribute {name!r}")
        return importlib.import_module(f"{room}.{name}")

    vars(sys.modules[room])["__getattr__"] = attribute


sys.meta_path.append(_Forwarder())
