"""The infos of the compiled envs, as Gymnasium's vector API wants them."""

from typing import Any

import numpy as np

from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.envs.parallel import INFO_KEYS
from honeyjar_env.game.match import Observation

VectorInfos = dict[str, Any]


def masked_infos(values: Floats, masks: Bools) -> VectorInfos:
    infos: VectorInfos = {}
    for row, key in enumerate(INFO_KEYS):
        infos[key] = values[row]
        infos["_" + key] = masks[row]
    return infos


def with_finals(infos: VectorInfos, seen: Observation, done: Bools) -> VectorInfos:
    """Move the last observations and infos under `final_`, as Gymnasium's vector envs do."""
    values = np.array([infos[key] for key in INFO_KEYS])
    last = np.full(len(done), None)
    last[done] = np.fromiter(seen[done], object)
    return {
        **masked_infos(values * ~done, np.ones(values.shape, bool)),
        "final_obs": last,
        "_final_obs": done,
        "final_info": masked_infos(values * done, np.tile(done, (3, 1))),
        "_final_info": done.copy(),
    }


def before_restart(seen: Any, infos: VectorInfos) -> tuple[Any, VectorInfos]:
    """Return a step's observations and infos as they were before a same-step autoreset."""
    if "final_obs" not in infos:
        return seen, infos
    done = infos["_final_obs"]
    finals = infos["final_info"]
    seen = seen.copy()
    seen[done] = np.stack(infos["final_obs"][done])
    rest = {key: value for key, value in infos.items() if "final_" not in key}
    return seen, rest | {
        key: np.where(done, finals[key], infos[key])
        for key in finals
        if key in rest and key[0] != "_"
    }
