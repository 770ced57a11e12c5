"""The figures of Papadopoulos, Freire, Sánchez-Fibla and Psannis (arXiv:2605.14879).

They are kept as printed, since the last digit says how closely they can be compared.
"""

SOURCE = (
    "Papadopoulos, Freire, Sánchez-Fibla and Psannis, “Temporal Fair Division in Multi-Agent "
    "Systems”, arXiv:2605.14879"
)
SIZES = (2, 3, 5, 8, 10)
BUDGETS = "1000 4721 31839 174583 385281"

# Its RF column here is ΣR / (n max R).
WORKED_KEYS = ("efficiency", "reward_fairness", "calt", "ealt", "aalt", "rs", "wpe", "rp")
WORKED = {
    "ABABABAB": "1.00 1.00 1.00 1.00 1.00 1.00 1.00 1.00",
    "ABBAABBA": "1.00 1.00 0.68 0.79 0.79 0.78 1.00 0.89",
    "ABCABC": "1.00 1.00 1.00 1.00 1.00 0.89 1.00 0.94",
    "AA{BC}AA{BC}": "0.89 0.44 0.47 0.67 0.33 0.31 0.00 0.15",
}

# One number for each of SIZES, Type-A with ILF. Its RF column here fits min R / max R.
RESULTS = {
    "q_learning": {
        "efficiency": "0.666 0.517 0.457 0.402 0.409",
        "reward_min_max": "0.490 0.921 0.963 0.993 0.989",
        "rp": "0.606 0.195 0.085 0.028 0.014",
        "calt": "0.315 0.134 0.059 0.025 0.016",
    },
    "random": {
        "efficiency": "0.818 0.866 0.727 0.526 0.443",
        "reward_min_max": "0.972 0.972 0.954 0.893 0.913",
        "rp": "0.755 0.633 0.456 0.261 0.187",
        "calt": "0.486 0.359 0.243 0.147 0.111",
    },
}
COORDINATION = {
    "rp": "-0.612 -1.196 -0.683 -0.315 -0.213",
    "calt": "-0.332 -0.349 -0.243 -0.143 -0.107",
    "ealt": "-0.371 -0.757 -0.547 -0.296 -0.207",
    "aalt": "-0.245 -0.311 -0.208 -0.100 -0.066",
}
TYPE_B_COORDINATION = {"rp": "-0.03", "calt": "-0.07"}  # n = 10
ROSENTHAL_PAIR = {"rp": "0.325", "calt": "0.230"}
ROSENTHAL_CHANGE = 0.02  # the most that a score moves from ILF's, for n >= 3

ALT_TARGETS = ("calt", "ealt", "aalt")
SPEARMAN = {
    "avg_wait": "-0.973 -0.936 -0.978",
    "awe": "0.765 0.760 0.760",
    "wpe": "0.970 0.996 0.967",
    "rs": "0.959 0.986 0.950",
    "avg_wait_reach": "0.508 0.594 0.471",
    "awe_reach": "0.989 0.955 0.963",
    "wpe_reach": "0.863 0.858 0.889",
    "rs_reach": "0.989 0.955 0.963",
    "rp": "0.970 0.996 0.967",
    "rp_mxae": "0.975 0.976 0.963",
    "rp_mxax": "0.960 0.980 0.956",
    "rp_reach": "0.990 0.954 0.971",
}
PARTIAL = {"calt": "0.941", "ealt": "0.993"}  # of RP and of WPE, given n
WITHIN_N = "0.94"  # ρ of RP with CALT among the six configurations of each n from 3
PAIRINGS_FLOOR = 0.95  # of ρ, for each of the four forms of RP with each ALT score
TRADITIONAL = {"efficiency": "0.31", "reward_min_max": "0.18"}  # r with RP
FAIRNESS_FLOOR = 0.9  # of the learners' Reward Fairness, from n = 3
PLATEAU = "0.978"
PLATEAU_WEIGHTS = (0.35, 0.5, 1.0)

BOUNDARY_LOSS = 1.3e-5  # the most that RP lacks under perfect rotation, at n = 10
EXCLUDED = {"rs": "0.333", "wpe": "0.000"}  # of an active agent, with 2 of 4 excluded
STUCK = {"rs": "0.161", "wpe": "0.059", "rp": "0.110"}  # 3 of 5, for about 90% of the run
# Where 3 or 4 stuck agents give the learners' RP at n = 5: “0.9–0.95”, with its rounding.
STUCK_CROSSING = (0.85, 0.955)
UNEQUAL = {"rs": "0.111", "wpe": "0.200", "rp": "0.156"}  # one of two takes 90%

RP_SECONDS = (0.0019, 0.0039, 0.031, 0.245, 0.672)  # on a Xeon E5-2640 v4
ALT_SECONDS = (0.023, 0.067, 0.672, 6.09, 17.01)
