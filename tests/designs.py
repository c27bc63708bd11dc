"""Random designs for property tests. Each is made from one seed, so a failure is easy to replay."""

import itertools

import numpy as np
import pandas as pd
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)
RATIONAL = [
    "Dummy",
    "Dummy(base_index=-1)",
    "Effects",
    "Simple(base_index=1)",
    "SeqDiff",
    "Staircase",
    "HelmertCoding",
    "HelmertCoding(scaled=True, forward=True)",
    "CumulativeSplit",
    "Polynomial(integer=True)",
    "Treatment()",
    "Helmert()",
]


def pick(random, items):
    return items[random.integers(len(items))]


def spell(random, factors, codings=RATIONAL):
    """Each factor bare, or inside C() with a random coding."""
    return {f: f if random.random() < 0.2 else f"C({f}, {pick(random, codings)})" for f in factors}


def write(terms, spellings, intercept=True):
    texts = [":".join(spellings.get(name, name) for name in term) for term in terms]
    return " + ".join(["1" if intercept else "0", *texts])


def random_terms(random, names, most=5):
    every = [term for size in (1, 2, 3) for term in itertools.combinations(names, size)]
    odds = np.array([1 / len(term) ** 3 for term in every])
    size = min(random.integers(1, most + 1), len(every))
    chosen = [every[i] for i in random.choice(len(every), size, False, odds / odds.sum())]
    if random.random() < 0.6:  # As `*` would have it.
        chosen = [term for term in every if any(set(term) <= set(other) for other in chosen)]
    return [tuple(random.permutation(term).tolist()) for term in chosen]


def crossed(random, factors, fewest=1, most=3):
    """Every cell of the factors, with unequal numbers of rows, in a random order."""
    levels = [[f"{f}{i}" for i in range(random.integers(2, 5))] for f in factors]
    frame = pd.MultiIndex.from_product(levels, names=list(factors)).to_frame(index=False)
    frame = frame.loc[frame.index.repeat(random.integers(fewest, most + 1, len(frame)))]
    return frame.iloc[random.permutation(len(frame))].reset_index(drop=True)


def troubled(random):
    """Factors a, b, c and s and whole numbers x, z and w, with a few of the usual troubles."""
    frame = crossed(random, "abc")
    frame["s"] = frame["a"] + "-" + random.integers(2, size=len(frame)).astype(str)
    for name in "xzw":
        frame[name] = random.integers(-9, 10, len(frame))
    if random.random() < 0.3:
        frame["w"] = 2 * frame["x"] - 3 * frame["z"] + pick(random, [0, 5])
    if random.random() < 0.3:
        frame["z"] = pd.factorize(frame[pick(random, "abs")])[0] ** 2
    if random.random() < 0.1:
        frame["x"] = pick(random, [0, 7])
    if random.random() < 0.2:
        frame.loc[frame["a"] == "a0", "x"] = 3
    if random.random() < 0.3:
        frame["b"] = pd.Categorical(
            frame["b"], random.permutation([*sorted(set(frame["b"])), "b9"])
        )
    for _ in range(random.integers(3)):
        row, pair = frame.iloc[random.integers(len(frame))], list(pick(random, ["ab", "bc", "abc"]))
        rest = frame[(frame[pair] != row[pair]).any(axis=1)]
        frame = rest if (rest[list("abc")].nunique() > 1).all() else frame
    frame = frame.reset_index(drop=True)
    frame["y"] = random.normal(size=len(frame))
    return frame
