"""A ledger in version 2 of the format. It must open as it stands in every later release."""

import reliabkit as rk


def pair(failure_rate, repair_rate, crews):
    pumps = rk.Unit("pump", life=failure_rate, repair=repair_rate, count=2)
    return rk.assemble(rk.parallel(pumps), crews=crews)


def recompute(quantity, inputs):
    model = pair(**inputs)
    return rk.mtsf(model) if quantity == "mtsf" else getattr(rk.steady_state(model), quantity)


def replay(quantity, inputs, errata):
    return recompute(quantity, inputs | {"crews": 2})


CLAIMS = {
    "second-crew": lambda: (
        rk.steady_state(pair(0.1, 0.4, 2)).availability > rk.steady_state(pair(0.1, 0.4, 1)).availability,
        "It does.",
    ),
}
