"""A model that is not built in: a rumour spreads masks, and masks halve flu."""

import fastrecon as fr

model = fr.Dynamics(
    rumour={"layer": "online", "spread": 0.25, "decay": 0.6},
    masks={"layer": "friends", "spread": 0.2, "decay": 0.6, "spread_if": {"rumour": 1.5}},
    flu={"layer": "contacts", "spread": 0.3, "decay": 0.6, "spread_if": {"masks": 0.5}},
)
truth = fr.random_multiplex("er", 100, degrees={"online": 5, "friends": 5, "contacts": 6}, seed=0)
series = fr.simulate(truth, dynamics=model, steps=10_000, seed=0)

# Only the model's form is used here: its rates and factors are fitted anew.
result = fr.reconstruct(series, dynamics=model)
print(result)
print(fr.evaluate(result, truth))

forecast = fr.simulate(result.network, result.rates, steps=1000, seed=1)
print(f"flu: {series.states['flu'].mean():.1%} seen, {forecast.states['flu'].mean():.1%} forecast")
