"""Keeps the module paths and the names of earlier releases working."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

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
    "wrappers.referee": "shaping.shaper",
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
    "envs.batch": "envs.compiled.batch",
    "envs.games": "envs.compiled.games",
    "envs.vector": "envs.compiled.one_seat",
    "envs.vector_infos": "envs.compiled.infos",
    "metrics.book": "retired.book",
    "metrics.exact": "retired.exact",
    "metrics.formulas": "retired.formulas metrics.rotation metrics.cadence",
    "metrics.ledger": "retired.ledger",
    "metrics.masks": "retired.masks",
    "metrics.readout": "retired.readout",
    "metrics.tally": "retired.tally",
    "metrics.window": "retired.window",
    "shaping.referee": "shaping.shaper",
    "wrappers.aec_judge": "wrappers.aec_steps",
    "wrappers.one_game": "wrappers.monitor",
    "wrappers.vector_monitor": "wrappers.monitor wrappers.many_games",
}
# A name that a module no longer has, and where it is now. The module calls `keep_old_paths`.
RENAMED = {
    **{
        f"envs.compiled:{name}": f"envs.compiled.env:{name}"
        for name in (
            "MAX_SEATS",
            "MAX_BYTES",
            "VectorStep",
            "Seeds",
            "Rules",
            "BatchListener",
            "CompiledGames",
        )
    },
    **{
        f"envs.compiled.batch:{name}": f"envs.compiled.kernels:{name}"
        for name in ("REWARD", "ARRIVED", "WON", "RACE_OVER", "TERMINATED", "TRUNCATED")
    },
    "metrics.scorer:READING_WORK": "retired.members:READING_WORK",
    "metrics.scores:ROTATION_KEYS": "retired.formulas:ROTATION_KEYS",
    "report.evaluation:leaderboard_table": "report.leaderboard:leaderboard_table",
    "report.evaluation:markdown": "report.leaderboard:markdown",
    "shaping.gains:judge_gains": "shaping.gains:shape_gains",
    "shaping.turns:judge_turns": "shaping.turns:shape_turns",
    "shaping.shaper:Referee": "shaping.shaper:Shaper",
    "wrappers.aec_steps:AECJudge": "wrappers.aec_steps:AECSteps",
    "wrappers.many_games:CompiledGame": "retired.many_games:CompiledGame",
    "wrappers.many_games:CompiledRecorder": "retired.many_games:CompiledRecorder",
    "wrappers.many_games:ManyGames": "retired.many_games:ManyGames",
    "wrappers.monitor:OneGame": "wrappers.monitor:OneGameMonitor",
    "wrappers.winners:Judge": "wrappers.winners:WinnerFinder",
}
# The members that a class no longer has, which `retired.members` holds: methods, then properties.
RETIRED_MEMBERS = {
    "Scorer": ("tally read values windows cadences alternation rotation", ""),
    "GameConfig": ("", "flags_up_to"),
    "Series": ("", "tally"),
    "Query": ("", "places families"),
}
Kind = TypeVar("Kind", bound=type)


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
            return

        def attribute(name: str) -> Any:
            for home in homes:
                if not name.startswith("__") and hasattr(home, name):
                    return getattr(home, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        for home in reversed(homes):  # for `import *`
            vars(module).update(item for item in vars(home).items() if item[0][:2] != "__")
        vars(module)["__getattr__"] = attribute


def keep_old_paths(module: str) -> None:
    """Let the modules that left a package, and the names that left a module, be read from it."""
    path = module.removeprefix(_PACKAGE)

    def attribute(name: str) -> Any:
        if f"{path}.{name}" in MOVED:
            return importlib.import_module(f"{module}.{name}")
        if f"{path}:{name}" in RENAMED:
            home, new_name = RENAMED[f"{path}:{name}"].split(":")
            return getattr(importlib.import_module(_PACKAGE + home), new_name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    vars(sys.modules[module])["__getattr__"] = attribute


def with_retired_members(kind: Kind) -> Kind:
    """Gives a class its `RETIRED_MEMBERS`, which are imported when one is first used."""

    def forward(name: str) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            retired = importlib.import_module(_PACKAGE + "retired.members")
            return getattr(getattr(retired, kind.__name__ + "Members"), name)(*arguments, **options)

        return call

    methods, properties = RETIRED_MEMBERS[kind.__name__]
    for name in methods.split():
        setattr(kind, name, forward(name))
    for name in properties.split():
        setattr(kind, name, property(forward(name)))
    return kind


sys.meta_path.append(_Forwarder())
