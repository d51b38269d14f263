"""Four questions on COVID-19 in Italy's provinces: how strong is a link, who infected whom, what
comes next, and does distance matter?

    python examples/italy.py FOLDER

docs/answers.md says which files the folder holds, and where they come from. Writes report.html.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

import fastrecon as fr

if len(sys.argv) != 2:
    sys.exit(__doc__)
folder = Path(sys.argv[1])
table, flows = folder / "provinces.csv.gz", folder / "mobility.csv"
columns = {"time": "data", "node": "sigla_provincia", "value": "totale_casi"}
series = fr.read_series(table, columns=columns, cumulative=True, counts=True)
print(series)

# The last quarter is kept back, to test the forecasts.
split = 3 * len(series) // 4
past = series[:split]
pairs = {"mobility": flows} if flows.exists() else None
# One case follows another within about a week.
positions = folder / "positions.csv"
result = fr.reconstruct(past, period=7, max_lag=7, positions=positions, pairs=pairs)
layer = result.physical
print(result)

print("\nHow strong? Cases in one province for each case in the other:")
links = sorted(layer.to_networkx().edges(data=True), key=lambda link: -link[2]["strength"])
for one, other, link in links[:5]:
    print(
        f"  {one} and {other}: {link['strength']:.3f} ± {link['strength_error']:.3f}, "
        f"a link with probability {link['score']:.2f}"
    )

print("\nWho infected whom? The expected cases, by source:")
causes, counts = result.attribute(past), np.ma.filled(past.counts["infected"], 0)
place = {node: index for index, node in enumerate(series.nodes)}
cells = np.searchsorted(past.time, causes["time"]), [place[node] for node in causes["target"]]
cases = causes["probability"] * counts[cells]
by_source = Counter()
for source, target, expected in zip(causes["source"], causes["target"], cases, strict=True):
    name = "the province itself" if source == target else f"{source} to {target}"
    by_source["outside, or the country as a whole" if source is None else name] += expected
for name, expected in by_source.most_common(6):
    print(f"  {name}: {expected:,.0f} ({expected / cases.sum():.2%})")

print("\nWhat comes next? The mean error a day ahead, on the days that were kept back:")
seen = series.counts["infected"]
for name, forecast in {
    "the model": result.predict(series)["infected"],
    "the same as yesterday": np.roll(seen, 1, axis=0),
    "the same as a week ago": np.roll(seen, 7, axis=0),
}.items():
    print(f"  {name}: {np.abs(forecast - seen)[split:].mean():.1f} cases")

print("\nDoes distance matter? Effects on the log odds of a link:")
for name, (effect, error) in layer.pair_effects.items():
    reading = "clear" if abs(effect) > 1.96 * error else "not shown by these data"
    print(f"  {name}: {effect:.2f} ± {error:.2f}, {reading}")

fr.plot.write_report("report.html", result, series=past, sources=[table])
print("\nWrote report.html.")
