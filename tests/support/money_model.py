"""What every party should have been ordered to pay, worked out from the steps alone. It uses nothing of asmon.

Each meter reads the same in all intervals of a period's one day, so a customer's determinant goes by the sum of its
meters. A claim is for one interval in which 4.5 MWh count, at a price of 4,000.
"""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

from tests.support.model import GRIDS, TIMES

METERS = {"M1": ("LUZON", 1), "M2": ("LUZON", 1), "M3": ("VISAYAS", 1), "L1": ("LUZON", -1), "L2": ("LUZON", -1)}
"""Each one's grid, and whether it gives or draws."""
CUSTOMERS = {"M1": "NORTHCO", "M2": "MILL", "M3": "SOUTHCO", "L1": "CITY", "L2": "PORT"}


def shared(centavos, weights):
    """Each gets its share rounded down, and then the largest remainders a centavo more."""
    exact = {name: Fraction(centavos * weight, sum(weights.values())) for name, weight in weights.items()}
    shares = {name: int(share) for name, share in exact.items()}
    for name in sorted(exact, key=lambda name: (shares[name] - exact[name], name))[: centavos - sum(shares.values())]:
        shares[name] += 1
    return shares


@dataclass
class Claim:
    time: str
    claimed: int
    state: str = "FILED"
    rate: int = 0
    shares: dict | None = None
    """In centavos, as of the MO's last step."""


class Money:
    """One period's. `period` is the model of its cycle."""

    def __init__(self, period):
        self.period, self.gross, self.paid_in = period, Counter(), Counter()
        self.mwh, self.customers, self.contract_pesos = dict.fromkeys(METERS, 2), dict(CUSTOMERS), 100
        self.recovered, self.claims = None, {}

    def follow_statement(self):
        self.gross, self.paid_in = Counter(), Counter()
        for plant, grid in GRIDS.items():
            for time in TIMES:
                owner, pesos = self.period.consolidated_lines[plant, time]
                self.gross[owner] += pesos
                self.paid_in[grid] += 0 if (plant, time) in self.period.withheld else pesos

    def _weights(self, grid, side):
        weights = Counter()
        for meter, where in METERS.items():
            weights[self.customers[meter]] += self.mwh[meter] * (where == (grid, side))
        return +weights

    def bill(self):
        """Generators pay for contingency reserve, and loads for the SO's contract for reactive power."""
        self.recovered = Counter(shared(100 * self.contract_pesos, self._weights("LUZON", -1)))
        for grid, pesos in self.paid_in.items():
            self.recovered.update(shared(100 * pesos, self._weights(grid, 1)))

    def shares_at(self, rate):
        return dict(+Counter(shared(450 * max(rate - 4000, 0), self._weights("LUZON", -1))))

    def owed(self):
        """The centavos by kind, payer and payee. What is withheld and repaid counts with the reserve."""
        owed = Counter({("RESERVE", "SO", name): 100 * pesos for name, pesos in self.gross.items()})
        owed.subtract(
            {("RESERVE", "SO", name): 100 * pesos for name, pesos in self.period.withheld_by_provider().items()}
        )
        for case in self.period.cases.values():
            owed["PENALTY", case.provider, "ECO"] += 100 * case.penalty_pesos
        owed.update({("RECOVERY", name, "SO"): centavos for name, centavos in (self.recovered or {}).items()})
        for name, centavos in (each for claim in self.claims.values() for each in (claim.shares or {}).items()):
            owed.update({("COMPENSATION", name, "MO"): centavos, ("COMPENSATION", "MO", "GENCO"): centavos})
        return {key: centavos for key, centavos in owed.items() if centavos}
