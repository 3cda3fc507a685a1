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

RELEASE_2 = {}

CORRECTED = {1: RELEASE_1, 2: RELEASE_2}
