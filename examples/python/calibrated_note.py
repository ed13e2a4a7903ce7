"""Fit Heston to a chain of quotes, price an autocallable with it, and plot the note's delta.

Run it as `python calibrated_note.py`. It writes note_delta.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import pricing

market = pricing.Market(spot=100, rate=0.04, dividend_yield=0.015)

# Implied volatilities, by maturity and strike.
strikes = [70, 85, 100, 115, 130]
smiles = {
    0.5: [0.301, 0.255, 0.211, 0.178, 0.166],
    1.0: [0.284, 0.247, 0.213, 0.186, 0.169],
    2.0: [0.267, 0.242, 0.219, 0.201, 0.186],
}
quotes = [
    pricing.Quote(
        contract=pricing.EuropeanOption(option_type="put", strike=strike, maturity=maturity),
        volatility=volatility,
    )
    for maturity, smile in smiles.items()
    for strike, volatility in zip(strikes, smile, strict=True)
]
fit = pricing.calibrate(
    pricing.CalibrationRequest(market=market, model_type="heston", quotes=quotes)
)
print(fit)

# Called at 100% on any half year. It pays 4% each time at or above 70%, and is at risk under 60%.
note = pricing.Autocallable(
    notional=1000,
    initial_level=100,
    maturity=2,
    observations=pricing.Schedule(count=4),
    call_level=1.0,
    coupon=0.04,
    coupon_level=0.7,
    memory=True,
    knock_in_level=0.6,
)
request = pricing.PriceRequest(market=market, model=fit.model, contract=note, tolerance=0.05)
result = pricing.price(request)
print(result)

ladder = pricing.price_ladder(
    pricing.LadderRequest(request=request, spots=np.linspace(50, 130, 81))
)
print(ladder)

figure, axes = plt.subplots()
axes.plot(ladder.spots, ladder.deltas)
axes.set(xlabel="Spot", ylabel="Delta, in shares", title="Two-year autocallable under Heston")
figure.savefig("note_delta.png")
