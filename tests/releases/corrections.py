"""The recorded results that were wrong, with their right values. CHANGELOG.md lists each for users."""

RISK = "risk trades.csv --market market.toml"

RELEASE_1 = {
    # Bonds accrue on unadjusted dates.
    ("books", "eur_market.toml"): {"bond-6y": 5168460.533068974, "bond-put": 129178.04382982763},
    # The gamma that is labelled "parallel" moves the quotes, as the scenario of that name does.
    ("commands", RISK): {"gamma parallel: value": 103.27349298451009},
    # Risk to a market's quotes is a derivative. Release 1 moved each by 0.01 bp, which added a trace of gamma, and the
    # bootstrap's noise.
    ("programs", "extending"): {f"line 28, value 1 SOFR ois {years}Y": [0.0] for years in (5, 7, 10, 12, 15, 20, 30)},
    ("programs", "getting-started"): {"line 25, value 1": [96845.75139960706]},
    ("programs", "risk"): {"line 10, value 1": [51376.13344408793]},
}
RELEASE_1["commands", RISK] |= {
    "delta SOFR ois 2Y: value": -4024.0708574139726,
    "delta SOFR ois 4Y: value": -3430.9814077985593,
    "delta SOFR ois 7Y: value": 10171.371539051843,
    "delta SOFR ois 10Y: value": 51414.61274644571,
}

# A callable at the market is fitted to its own European options, as a Bermudan is.
_CALLABLES = {"stepped-call": 5178401.114404239, "collared-note": -19996829.834831007}
RELEASE_2 = {
    ("books", "marked.toml callables.csv"): _CALLABLES,
    ("pickles", "marked.toml callables.csv"): _CALLABLES,
    ("programs", "callables"): {
        "line 12, value 1": [10115504.384637814],
        "line 12, value 2": [2.027929755546105],
        "line 12, value 3 probability": [0.8600610866482384],
        "line 15, value 1": [101.23225174937936],
        "line 15, value 2": [0.0036508430042017067],
        "line 15, value 3": [2.5160191155035188],
    },
    ("commands", "bonds callables.csv --market marked.toml"): {
        "agency-8nc2: expected_life": 4.051044226679174,
        "stepped-call: clean": 101.34302228808477,
        "stepped-call: dirty": 103.56802228808476,
        "stepped-call: yield": 0.04254897003743099,
        "stepped-call: duration": 2.6969834514912945,
        "stepped-call: convexity": -73.42456965178658,
        "stepped-call: expected_life": 2.981634851541903,
        "collared-note: clean": 99.98414917415504,
        "collared-note: dirty": 99.98414917415504,
        "collared-note: yield": 0.03944266134676563,
        "collared-note: duration": 0.6498870412560386,
        "collared-note: convexity": -94.49668398040559,
        "collared-note: expected_life": 2.026663314809645,
    },
}

CORRECTED = {1: RELEASE_1, 2: RELEASE_2}
