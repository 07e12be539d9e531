"""Models with no data: budgets, reliability, schedules and rare events."""

import numpy as np
from numpy import exp, log, sqrt
from scipy import integrate, special, stats
from scipy.special import ndtr, ndtri

from benchmarks.fresh.case import Case, Rng, model
from benchmarks.fresh.integrate import (
    Answers,
    Array,
    Given,
    Queries,
    chance,
    event,
    exact,
    simulated,
    tabulated,
)


@model
def renovation_budget(rng: Rng) -> Case:
    def forward(u: Array) -> Queries:
        kitchen = stats.triang.ppf(u[0], 4 / 14, 18, 14)
        roof, wiring = exp(2.3 + 0.3 * ndtri(u[1])), 4 + 3 * u[2]
        base, damp = kitchen + roof + wiring, 5 + 10 * u[3]
        cost = Given(base + 0.2 * damp, 0.8 * base**2 + 0.2 * (base + damp) ** 2)
        fits = [
            ndtr((log(np.maximum(50 - kitchen - wiring - extra, 1e-9)) - 2.3) / 0.3) for extra in (0, damp)
        ]
        return {"cost": cost, "over": chance(1 - 0.8 * fits[0] - 0.2 * fits[1])}

    return Case(
        """
        kitchen ~ triangular(18, 22, 32)
        roof ~ lognormal(2.3, 0.3)
        wiring ~ uniform(4, 7)
        damp = if flip(0.2) then uniform(5, 15) else 0
        cost = kitchen + roof + wiring + damp
        return cost, over = cost > 50
        """,
        simulated(4, forward),
    )


@model
def release_schedule(rng: Rng) -> Case:
    def forward(u: Array) -> Queries:
        design, backend = stats.triang.ppf(u[0], 3 / 10, 5, 10), special.gammaincinv(8, u[1]) / 0.4
        frontend, manual = exp(2.8 + 0.3 * ndtri(u[2])), 10 + 20 * u[3]
        testing, review = special.gammaincinv(4, u[4]) / 0.5, -3 * log(u[5])
        days = design + np.maximum(np.maximum(backend, frontend) + testing, manual + review)
        return {"days": days, "on_time": days <= 45, "backend_longer": backend > frontend}

    return Case(
        """
        design ~ triangular(5, 8, 15)
        backend ~ gamma(8, 0.4)
        frontend ~ lognormal(2.8, 0.3)
        manual ~ uniform(10, 30)
        testing ~ gamma(4, 0.5)
        review ~ exponential(1 / 3)
        days = design + max(max(backend, frontend) + testing, manual + review)
        return days, on_time = days <= 45, backend_longer = backend > frontend
        """,
        simulated(6, forward),
    )


@model
def two_of_three_pumps(rng: Rng) -> Case:
    def survives(t: float) -> float:
        pump = exp(-((t / 8) ** 1.5))
        return float((3 * pump**2 - 2 * pump**3) * exp(-0.03 * t))

    def reference() -> Answers:
        mean = integrate.quad(survives, 0, 100, epsabs=1e-12, epsrel=1e-12)[0]
        square = integrate.quad(lambda t: 2 * t * survives(t), 0, 100)[0]
        return {"life": exact(mean, square - mean**2), "early": event(1 - survives(2))}

    return Case(
        """
        pumps ~ weibull(1.5, 8, size = 3)
        controller ~ exponential(0.03)
        life = min(sort(pumps)[1], controller)
        return life, early = life < 2
        """,
        reference,
    )


@model
def beam_overload(rng: Rng) -> Case:
    def reference() -> Answers:
        def fails(z: float) -> float:
            return float(stats.norm.pdf(z) * stats.gumbel_r.sf(exp(5.9 + 0.08 * z), 150, 18))

        mean = exp(5.9 + 0.0032)
        margin = exact(mean - 150 - 18 * np.euler_gamma, mean**2 * np.expm1(0.0064) + (18 * np.pi) ** 2 / 6)
        return {"margin": margin, "fails": event(integrate.quad(fails, -12, 12, epsabs=0, epsrel=1e-12)[0])}

    return Case(
        """
        resistance ~ lognormal(5.9, 0.08)
        load ~ gumbel(150, 18)
        margin = resistance - load
        return margin, fails = margin < 0
        """,
        reference,
    )


@model
def tolerance_stack(rng: Rng) -> Case:
    def forward(u: Array) -> Queries:
        parts = (9.98 + 0.04 * u[:4]).sum(axis=0) + 9.9 + 0.01 * ndtri(u[4])
        gap = 50 - parts
        return {"gap": Given(gap, gap**2 + 0.02**2), "jams": chance(ndtr(-gap / 0.02))}

    return Case(
        """
        housing ~ normal(50, 0.02)
        spacers ~ uniform(9.98, 10.02, size = 4)
        bearing ~ normal(9.9, 0.01)
        gap = housing - sum(spacers) - bearing
        return gap, jams = gap < 0
        """,
        simulated(5, forward),
    )


@model
def annual_insured_loss(rng: Rng) -> Case:
    def reference() -> Answers:
        n = np.arange(1, 60)
        beyond = stats.poisson.pmf(n, 3) @ stats.gamma.sf(200, 2 * n, scale=10)
        return {"loss": exact(3 * 20, 3 * 600), "breach": event(beyond)}

    return Case(
        """
        claims ~ poisson(3)
        loss = if claims == 0 then 0 else gamma(2 * claims, 0.1)
        return loss, breach = loss > 200
        """,
        reference,
    )


@model
def pension_pot(rng: Rng) -> Case:
    def forward(u: Array) -> Queries:
        pot = 50 + 0 * u[0]
        for year in u:
            pot = pot * exp(0.04 + 0.12 * ndtri(year)) + 6
        return {"pot": pot, "short": pot < 120}

    return Case(
        """
        pot = 50
        for year in range(10) { pot = pot * lognormal(0.04, 0.12) + 6 }
        return pot, short = pot < 120
        """,
        simulated(10, forward),
    )


@model
def bakery_newsvendor(rng: Rng) -> Case:
    def reference() -> Answers:
        demand = np.arange(1000)
        weights = stats.nbinom.pmf(demand, 12, 12 / 92)
        sold = np.minimum(demand, 90)
        return {
            "profit": tabulated(weights, 3.5 * sold + 0.5 * (90 - sold) - 1.4 * 90),
            "sold_out": event(weights[90:].sum()),
        }

    return Case(
        """
        footfall ~ gamma(12, 0.15)
        demand ~ poisson(footfall)
        sold = min(demand, 90)
        return profit = 3.5 * sold + 0.5 * (90 - sold) - 1.4 * 90, sold_out = demand >= 90
        """,
        reference,
    )


@model
def wind_turbine_yield(rng: Rng) -> Case:
    def reference() -> Answers:
        wind = stats.weibull_min(2.1, scale=8)

        def moment(k: int) -> float:
            ramp = integrate.quad(lambda v: wind.pdf(v) * (2000 * (v**3 - 27) / 1701) ** k, 3, 12)[0]
            return float(ramp + 2000**k * (wind.cdf(25) - wind.cdf(12)))

        return {"kw": exact(moment(1), moment(2) - moment(1) ** 2), "idle": event(wind.cdf(3) + wind.sf(25))}

    return Case(
        """
        wind ~ weibull(2.1, 8)
        idle = wind < 3 or wind > 25
        kw = if idle then 0 else 2000 * min(1, (wind ^ 3 - 27) / (12 ^ 3 - 27))
        return kw, idle
        """,
        reference,
    )


@model
def loan_book_defaults(rng: Rng) -> Case:
    def reference() -> Answers:
        z, k = np.linspace(-9, 9, 721), np.arange(201)
        rate = ndtr((-2.05 + sqrt(0.15) * z) / sqrt(0.85))
        weights = stats.binom.pmf(k[:, None], 200, rate) @ special.softmax(-(z**2) / 2)
        return {"defaults": tabulated(weights, k), "crisis": event(weights[30:].sum())}

    return Case(
        """
        economy ~ normal(0, 1)
        defaults ~ binomial(200, normal_cdf((-2.05 + sqrt(0.15) * economy) / sqrt(0.85)))
        return defaults, crisis = defaults >= 30
        """,
        reference,
    )


@model
def drinking_water_dose(rng: Rng) -> Case:
    def forward(u: Array) -> Queries:
        litres, kg = special.gammaincinv(6, u[0]) / 3, stats.truncnorm.ppf(u[1], -2.5, np.inf, 70, 12)
        factor = litres * special.betaincinv(8, 2, u[2]) / kg
        return {
            "dose": Given(factor * exp(1.5 + 0.32), factor**2 * exp(3 + 1.28)),
            "unsafe": chance(ndtr((1.5 + log(factor)) / 0.8)),
        }

    return Case(
        """
        concentration ~ lognormal(1.5, 0.8)
        litres ~ gamma(6, 3)
        absorbed ~ beta(8, 2)
        kg ~ normal(70, 12, lo = 40)
        dose = concentration * litres * absorbed / kg
        return dose, unsafe = dose > 1
        """,
        simulated(3, forward),
    )


@model
def clinic_waiting_time(rng: Rng) -> Case:
    def forward(u: Array) -> Queries:
        wait = 0 * u[0]
        for visit in u:
            wait = np.maximum(0, wait + exp(2.55 + 0.4 * ndtri(visit)) - 15)
        return {"wait": wait, "long": wait > 20}

    return Case(
        """
        wait = 0
        for patient in range(7) { wait = max(0, wait + lognormal(2.55, 0.4) - 15) }
        return wait, long = wait > 20
        """,
        simulated(7, forward),
    )
