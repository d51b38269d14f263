"""Four layers with six couplings, weak and strong, on rates of spread and of decay."""

import fastrecon as fr

DEGREES = {"rumour": 4, "masks": 5, "flu": 6, "fear": 7}
FOUR = fr.Dynamics(
    rumour={"spread": 0.25, "decay": 0.5, "spread_if": {"fear": 1.5}},
    masks={"spread": 0.2, "decay": 0.5, "spread_if": {"rumour": 1.8}, "decay_if": {"flu": 0.6}},
    flu={"spread": 0.3, "decay": 0.6, "spread_if": {"masks": 0.5, "fear": 0.7, "rumour": 0.8}},
    fear={"spread": 0.15, "decay": 0.6},
)
