"""Black-Scholes closed forms as they are usually printed, made safe by 80-digit arithmetic.

Single barriers follow Reiner and Rubinstein, and lookbacks Conze and Viswanathan. Double barriers
use the sine series, where the engine uses images.
"""

import mpmath as mp
from mpmath import exp, log, sqrt


def ncdf(x):
    return mp.erfc(-x / sqrt(2)) / 2


class Textbook:
    def __init__(self, request):
        market, self.contract = request["market"], request["contract"]
        self.r, self.q = mp.mpf(market["rate"]), mp.mpf(market["dividend_yield"])
        self.sigma, self.t = (
            mp.mpf(request["model"]["volatility"]),
            mp.mpf(self.contract["maturity"]),
        )
        self.s = self.sigma * sqrt(self.t)
        self.mu = (self.r - self.q) / self.sigma**2 - 0.5
        self.phi = 1 if self.contract["option_type"] == "call" else -1
        self.record = mp.mpf(self.contract.get("running_extremum", market["spot"]))

    def legs(self, spot, strike, ratio, sign):
        """The shares and the cash, paid on the `sign` side of spot / ratio."""
        d = log(ratio) / self.s + (1 + self.mu) * self.s
        return spot * exp(-self.q * self.t) * ncdf(sign * d), strike * exp(-self.r * self.t) * ncdf(
            sign * (d - self.s)
        )

    def vanilla(self, spot, strike, phi):
        shares, cash = self.legs(spot, strike, spot / strike, phi)
        return phi * (shares - cash)

    def european(self, spot):
        return self.vanilla(spot, self.contract["strike"], self.phi)

    def digital(self, spot):
        shares, cash = self.legs(
            spot, self.contract.get("cash_amount", 1), spot / self.contract["strike"], self.phi
        )
        return shares if self.contract.get("pays") == "asset" else cash

    def single(self, spot, level, eta):
        """The knock-out, and the value of 1 paid at the hit as a function of the rate."""
        strike, phi, mu, s = mp.mpf(self.contract["strike"]), self.phi, self.mu, self.s

        def term(ratio, reflected):
            shares, cash = self.legs(spot, strike, ratio, eta if reflected else phi)
            if reflected:
                shares, cash = (
                    shares * (level / spot) ** (2 * mu + 2),
                    cash * (level / spot) ** (2 * mu),
                )
            return phi * (shares - cash)

        a, b = term(spot / strike, False), term(spot / level, False)
        c, d = term(level**2 / (spot * strike), True), term(level / spot, True)
        inside = eta * (strike - level) > 0
        out = (a - c if inside else b - d) if phi == eta else (a - b + c - d if inside else 0)

        def touch(rate):
            root = sqrt(mp.mpc(mu**2 + 2 * rate / self.sigma**2))
            z = log(level / spot) / s + root * s
            halves = (
                (level / spot) ** (mu + root) * ncdf(eta * z),
                (level / spot) ** (mu - root) * ncdf(eta * (z - 2 * root * s)),
            )
            return sum(halves).real

        return out, touch

    def double(self, spot, lower, upper):
        strike, mu, width, x = (
            self.contract["strike"],
            self.mu,
            log(upper / lower),
            log(spot / lower),
        )
        k = min(max(log(strike / lower), 0), width)
        ends = (k, width) if self.phi > 0 else (0, k)
        terms = sqrt(400 + 2 * abs(mu) * width) * width / (self.s * mp.pi)
        waves = [n * mp.pi / width for n in range(1, int(terms) + 3)]

        def decayed(w, rate):
            fade = rate * self.t + (w * w + mu * mu) * self.s**2 / 2
            return 2 / width * mp.sin(w * x) * exp(-mu * x - fade)

        def integral(c, w):
            values = [
                exp(c * y) * (c * mp.sin(w * y) - w * mp.cos(w * y)) / (c * c + w * w) for y in ends
            ]
            return values[1] - values[0]

        out = self.phi * sum(
            decayed(w, self.r) * (lower * integral(mu + 1, w) - strike * integral(mu, w))
            for w in waves
        )

        def touch(rate):
            root = sqrt(mp.mpc(mu**2 + 2 * rate / self.sigma**2))
            ever = (
                exp(-mu * x)
                * (mp.sinh(root * (width - x)) + exp(mu * width) * mp.sinh(root * x))
                / mp.sinh(root * width)
            )
            late = sum(
                decayed(w, rate) * w * (1 - exp(mu * width) * mp.cos(w * width)) / (w * w + root**2)
                for w in waves
            )
            return (ever - late).real

        return out, touch

    def barrier(self, spot):
        contract, discount = self.contract, exp(-self.r * self.t)
        lower, upper = (
            mp.mpf(contract.get(name, 0)) for name in ("lower_barrier", "upper_barrier")
        )
        if lower and upper:
            out, touch = self.double(spot, lower, upper)
        else:
            out, touch = self.single(spot, lower or upper, 1 if lower else -1)
        rebate = contract.get("rebate", 0)
        if contract["knock"] == "in":
            return self.european(spot) - out + rebate * discount * (1 - touch(0))
        return out + rebate * (
            discount * touch(0) if contract.get("rebate_paid") == "at_maturity" else touch(self.r)
        )

    def beyond(self, spot, level, side):
        """The discounted expected excess of the maximum (side 1) or minimum over a level."""
        b = self.r - self.q or mp.mpf(10) ** -30
        d = (log(spot / level) + b * self.t) / self.s + self.s / 2
        power = 2 * b / self.sigma**2
        bracket = exp(b * self.t) * ncdf(side * d) - (spot / level) ** -power * ncdf(
            side * (d - power * self.s)
        )
        return (
            self.vanilla(spot, level, side) + side * spot * exp(-self.r * self.t) / power * bracket
        )

    def lookback(self, spot):
        forward = self.phi * (spot * exp(-self.q * self.t) - self.record * exp(-self.r * self.t))
        return forward + self.beyond(spot, self.record, -self.phi)

    def hindsight(self, spot):
        strike = mp.mpf(self.contract["strike"])
        level = (max if self.phi > 0 else min)(self.record, strike)
        return self.phi * (level - strike) * exp(-self.r * self.t) + self.beyond(
            spot, level, self.phi
        )


def textbook_price(request):
    """Price, delta and gamma. The spot must not be beyond a barrier or the recorded extremum."""
    with mp.workdps(80):
        value = getattr(Textbook(request), request["contract"]["type"])
        spot = mp.mpf(request["market"]["spot"])
        bump = spot * mp.mpf(10) ** -16
        down, middle, up = value(spot - bump), value(spot), value(spot + bump)
        return (
            float(middle),
            float((up - down) / (2 * bump)),
            float((up - 2 * middle + down) / bump**2),
        )
