"""Models with one to three parameters."""

import numpy as np
from numpy import exp, log, sqrt
from scipy import integrate, special, stats
from scipy.special import expit, ndtr

from benchmarks.fresh.case import Case, Rng, model, noisy
from benchmarks.fresh.integrate import (
    Answers,
    Queries,
    Trace,
    chance,
    event,
    exact,
    log_binomial,
    log_gamma,
    log_logistic,
    log_negative_binomial,
    log_normal,
    log_poisson,
    sampled,
)


@model
def checkout_ab_test(rng: Rng) -> Case:
    def reference() -> Answers:
        a, b = stats.beta(128, 2284), stats.beta(159, 2231)
        better = integrate.quad(lambda x: a.pdf(x) * b.sf(x), 0.01, 0.12, epsabs=1e-13)[0]
        ratio, square = b.mean() * 2411 / 127, b.moment(2) * 2411 * 2410 / (127 * 126)
        return {
            "old": exact(*a.stats()),
            "lift": exact(ratio - 1, square - ratio**2),
            "better": event(better),
        }

    return Case(
        """
        old ~ beta(1, 1)
        new ~ beta(1, 1)
        observe(binomial(2410, old), 127)
        observe(binomial(2388, new), 158)
        return old, lift = new / old - 1, better = new > old
        """,
        reference,
    )


@model
def ward_infections(rng: Rng) -> Case:
    days = rng.integers(300, 900, 12)
    cases = rng.poisson(days * 0.004)

    def reference() -> Answers:
        shape, rate = 2 + cases.sum(), 0.5 + days.sum() / 1000
        mean, variance = shape / rate, shape / rate**2
        return {"rate": exact(mean, variance), "next_month": exact(0.6 * mean, 0.6 * mean + 0.36 * variance)}

    return Case(
        """
        rate ~ gamma(2, 0.5)
        cases ~ poisson(rate * days / 1000)
        next_month ~ poisson(rate * 0.6)
        return rate, next_month
        """,
        reference,
        days=days,
        cases=cases,
    )


@model
def bottle_filling(rng: Rng) -> Case:
    ml = noisy(rng, 502, 1.8, 25)

    def posterior(p: Trace) -> Queries:
        mu, sigma = p.normal(500, 10), p.half_cauchy(2)
        p.add(log_normal(ml, mu, sigma))
        return {
            "mu": mu,
            "sigma": sigma,
            "cpk": (mu - 495) / (3 * sigma),
            "short": chance(ndtr((498 - mu) / sigma)),
        }

    return Case(
        """
        mu ~ normal(500, 10)
        sigma ~ half_cauchy(2)
        ml ~ normal(mu, sigma)
        bottle ~ normal(mu, sigma)
        return mu, sigma, cpk = (mu - 495) / (3 * sigma), short = bottle < 498
        """,
        sampled(posterior),
        ml=ml,
    )


@model
def bearing_life_test(rng: Rng) -> Case:
    life = np.round(1200 * rng.weibull(1.8, 24))
    hours, failed = np.minimum(life, 1300), life < 1300

    def posterior(p: Trace) -> Queries:
        shape, scale = p.gamma(2, 1), p.lognormal(7, 1)
        p.add(failed * (log(shape) + shape * log(hours / scale)) - (hours / scale) ** shape)
        return {"shape": shape, "scale": scale, "b10": scale * (-log(0.9)) ** (1 / shape)}

    return Case(
        """
        shape ~ gamma(2, 1)
        scale ~ lognormal(7, 1)
        for t, broke in zip(hours, failed) {
          if broke { t ~ weibull(shape, scale) } else { observe(weibull(shape, scale) > t) }
        }
        return shape, scale, b10 = scale * (-log(0.9)) ^ (1 / shape)
        """,
        sampled(posterior),
        hours=hours,
        failed=failed,
    )


@model
def recruit_heights(rng: Rng) -> Case:
    everyone = noisy(rng, 168, 7, 90)
    height = everyone[everyone > 165]

    def posterior(p: Trace) -> Queries:
        mu, sigma = p.normal(170, 10), p.half_normal(10)
        p.add(log_normal(height, mu, sigma) - special.log_ndtr((mu - 165) / sigma))
        return {"mu": mu, "sigma": sigma}

    return Case(
        """
        mu ~ normal(170, 10)
        sigma ~ half_normal(10)
        height ~ normal(mu, sigma, lo = 165)
        return mu, sigma
        """,
        sampled(posterior),
        height=height,
    )


@model
def enzyme_kinetics(rng: Rng) -> Case:
    substrate = np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2)
    speed = noisy(rng, 205 * substrate / (0.07 + substrate), 9)

    def posterior(p: Trace) -> Queries:
        vmax, km, sigma = p.lognormal(5, 1), p.lognormal(-2, 1.5), p.gamma(1, 0.1)
        p.add(log_normal(speed, vmax * substrate / (km + substrate), sigma))
        return {"vmax": vmax, "km": km, "sigma": sigma}

    return Case(
        """
        vmax ~ lognormal(5, 1)
        km ~ lognormal(-2, 1.5)
        sigma ~ exponential(0.1)
        speed ~ normal(vmax * substrate / (km + substrate), sigma)
        return vmax, km, sigma
        """,
        sampled(posterior),
        substrate=substrate,
        speed=speed,
    )


@model
def isotope_half_life(rng: Rng) -> Case:
    minute = np.arange(30)
    clicks = rng.poisson(140 * 0.5 ** (minute / 4.5) + 12)

    def posterior(p: Trace) -> Queries:
        activity, half_life, background = p.uniform(0, 500), p.uniform(0.5, 20), p.gamma(1, 0.05)
        p.add(log_poisson(clicks, activity * 0.5 ** (minute / half_life) + background))
        return {"activity": activity, "half_life": half_life, "background": background}

    return Case(
        """
        activity ~ uniform(0, 500)
        half_life ~ uniform(0.5, 20)
        background ~ exponential(0.05)
        clicks ~ poisson(activity * 0.5 ^ (minute / half_life) + background)
        return activity, half_life, background
        """,
        sampled(posterior),
        minute=minute,
        clicks=clicks,
    )


@model
def insecticide_ld50(rng: Rng) -> Case:
    dose = np.array([1, 2, 4, 8, 16, 32])
    dead = rng.binomial(20, expit(1.4 * log(dose / 6)))

    def posterior(p: Trace) -> Queries:
        ld50, slope = p.lognormal(2, 1.5), p.half_normal(3)
        p.add(log_logistic(dead, 20, slope * log(dose / ld50)))
        return {"ld50": ld50, "slope": slope}

    return Case(
        """
        ld50 ~ lognormal(2, 1.5)
        slope ~ half_normal(3)
        dead ~ binomial(20, sigmoid(slope * (log(dose) - log(ld50))))
        return ld50, slope
        """,
        sampled(posterior),
        dose=dose,
        dead=dead,
    )


@model
def resonance_width(rng: Rng) -> Case:
    energy = np.round(91.2 + 1.25 * rng.standard_cauchy(60), 2)

    def posterior(p: Trace) -> Queries:
        mass, width = p.uniform(80, 100), p.uniform(0.1, 10)
        p.add(-log(width) - np.log1p((2 * (energy - mass) / width) ** 2))
        return {"mass": mass, "width": width}

    return Case(
        """
        mass ~ uniform(80, 100)
        width ~ uniform(0.1, 10)
        energy ~ cauchy(mass, width / 2)
        return mass, width
        """,
        sampled(posterior),
        energy=energy,
    )


@model
def wet_day_rainfall(rng: Rng) -> Case:
    mm = np.round(rng.gamma(0.8, 9, 70) + 0.1, 1)

    def posterior(p: Trace) -> Queries:
        shape, rate = p.gamma(1, 0.5), p.gamma(1, 1)
        p.add(log_gamma(mm, shape, rate))
        return {"shape": shape, "rate": rate, "average": shape / rate}

    return Case(
        """
        shape ~ exponential(0.5)
        rate ~ exponential(1)
        mm ~ gamma(shape, rate)
        return shape, rate, average = shape / rate
        """,
        sampled(posterior),
        mm=mm,
    )


@model
def parasite_burden(rng: Rng) -> Case:
    worms = rng.negative_binomial(0.7, 0.7 / 8.7, 45)

    def posterior(p: Trace) -> Queries:
        burden, k = p.lognormal(2, 1), p.gamma(2, 1)
        p.add(log_negative_binomial(worms, burden, k))
        return {"burden": burden, "k": k, "prevalence": 1 - (1 + burden / k) ** -k}

    return Case(
        """
        burden ~ lognormal(2, 1)
        k ~ gamma(2, 1)
        worms ~ negative_binomial(burden, k)
        return burden, k, prevalence = 1 - (1 + burden / k) ^ (-k)
        """,
        sampled(posterior),
        worms=worms,
    )


@model
def antibody_survey(rng: Rng) -> Case:
    def posterior(p: Trace) -> Queries:
        prevalence, sensitivity, specificity = p.beta(1, 1), p.beta(89, 13), p.beta(297, 5)
        p.add(log_binomial(61, 1500, prevalence * sensitivity + (1 - prevalence) * (1 - specificity)))
        return {"prevalence": prevalence, "sensitivity": sensitivity, "specificity": specificity}

    return Case(
        """
        prevalence ~ beta(1, 1)
        sensitivity ~ beta(1, 1)
        specificity ~ beta(1, 1)
        observe(binomial(100, sensitivity), 88)
        observe(binomial(300, specificity), 296)
        observe(binomial(1500, prevalence * sensitivity + (1 - prevalence) * (1 - specificity)), 61)
        return prevalence, sensitivity, specificity
        """,
        sampled(posterior),
    )


@model
def hundred_year_flood(rng: Rng) -> Case:
    peak = np.round(rng.gumbel(820, 210, 42))

    def posterior(p: Trace) -> Queries:
        loc, scale = p.normal(1000, 500), p.lognormal(5, 1)
        z = (peak - loc) / scale
        p.add(-z - exp(-z) - log(scale))
        return {"loc": loc, "scale": scale, "level": loc - scale * log(-log(0.99))}

    return Case(
        """
        loc ~ normal(1000, 500)
        scale ~ lognormal(5, 1)
        peak ~ gumbel(loc, scale)
        return loc, scale, level = loc - scale * log(-log(0.99))
        """,
        sampled(posterior),
        peak=peak,
    )


@model
def large_claims_tail(rng: Rng) -> Case:
    claim = np.round(50 * (1 + rng.pareto(1.7, 35)) + 0.1, 1)

    def reference() -> Answers:
        shape, rate = 2 + len(claim), 1 + log(claim / 50).sum()
        return {
            "alpha": exact(shape / rate, shape / rate**2),
            "huge": event((rate / (rate + log(20))) ** shape),
        }

    return Case(
        """
        alpha ~ gamma(2, 1)
        claim ~ pareto(50, alpha)
        return alpha, huge = pareto(50, alpha) > 1000
        """,
        reference,
        claim=claim,
    )


@model
def arsenic_non_detects(rng: Rng) -> Case:
    wells = np.round(rng.lognormal(0.6, 0.9, 40), 2)
    detected, below = wells[wells >= 1], int(np.sum(wells < 1))

    def posterior(p: Trace) -> Queries:
        mu, sigma = p.normal(0, 3), p.half_normal(2)
        p.add(log_normal(log(detected), mu, sigma))
        p.add(below * special.log_ndtr(-mu / sigma))
        return {"mu": mu, "sigma": sigma, "over_limit": ndtr((mu - log(10)) / sigma)}

    return Case(
        """
        mu ~ normal(0, 3)
        sigma ~ half_normal(2)
        detected ~ lognormal(mu, sigma)
        for i in range(below) { observe(lognormal(mu, sigma) < 1) }
        return mu, sigma, over_limit = 1 - normal_cdf(log(10), mu, sigma)
        """,
        sampled(posterior),
        detected=detected,
        below=below,
    )


@model
def coarse_scale_readings(rng: Rng) -> Case:
    grams = np.round(rng.normal(20.3, 0.6, 12)).astype(int)

    def posterior(p: Trace) -> Queries:
        mu, sigma = p.normal(20, 5), p.lognormal(0, 1)
        p.add(log(ndtr((grams + 0.5 - mu) / sigma) - ndtr((grams - 0.5 - mu) / sigma)))
        return {"mu": mu, "sigma": sigma}

    return Case(
        """
        mu ~ normal(20, 5)
        sigma ~ lognormal(0, 1)
        for g in grams {
          weight ~ normal(mu, sigma)
          observe(g - 0.5 < weight < g + 0.5)
        }
        return mu, sigma
        """,
        sampled(posterior),
        grams=grams,
    )


@model
def inflation_persistence(rng: Rng) -> Case:
    y = np.full(80, 2.5)
    for t in range(1, 80):
        y[t] = noisy(rng, 0.6 + 0.75 * y[t - 1], 0.4)

    def posterior(p: Trace) -> Queries:
        mu, rho, sigma = p.normal(2, 2), p.uniform(-1, 1), p.half_normal(1)
        p.add(log_normal(y[0], mu, sigma / sqrt(1 - rho**2)))
        p.add(log_normal(y[1:], mu + rho * (y[:-1] - mu), sigma))
        return {"mu": mu, "rho": rho, "sigma": sigma}

    return Case(
        """
        mu ~ normal(2, 2)
        rho ~ uniform(-1, 1)
        sigma ~ half_normal(1)
        y[0] ~ normal(mu, sigma / sqrt(1 - rho ^ 2))
        y[1:] ~ normal(mu + rho * (y[:-1] - mu), sigma)
        return mu, rho, sigma
        """,
        sampled(posterior),
        y=y,
    )


@model
def retest_correlation(rng: Rng) -> Case:
    first = noisy(rng, 0, 1, 30)
    second = noisy(rng, 0.6 * first, 0.8)
    scores = np.column_stack([first, second])

    def posterior(p: Trace) -> Queries:
        rho = p.uniform(-1, 1)
        p.add(log_normal(second, rho * first, sqrt(1 - rho**2)))
        return {"rho": rho, "reliable": rho > 0.7}

    return Case(
        """
        rho ~ uniform(-1, 1)
        for pair in scores { pair ~ multivariate_normal([0, 0], [[1, rho], [rho, 1]]) }
        return rho, reliable = rho > 0.7
        """,
        sampled(posterior),
        scores=scores,
    )


@model
def blood_group_alleles(rng: Rng) -> Case:
    counts = rng.multinomial(400, [0.42, 0.1, 0.04, 0.44])

    def posterior(p: Trace) -> Queries:
        a = p.beta(1, 2)
        b = (1 - a) * p.beta(1, 1)
        o = 1 - a - b
        p.add(counts * log(np.hstack([a * a + 2 * a * o, b * b + 2 * b * o, 2 * a * b, o * o])))
        return {"a": a, "b": b, "o": o}

    return Case(
        """
        a, b, o = dirichlet([1, 1, 1])
        counts ~ multinomial(400, [a ^ 2 + 2 * a * o, b ^ 2 + 2 * b * o, 2 * a * b, o ^ 2])
        return a, b, o
        """,
        sampled(posterior),
        counts=counts,
    )


@model
def yeast_growth(rng: Rng) -> Case:
    hour = np.arange(0, 26, 2)
    od = np.round(1.4 / (1 + 27 * exp(-0.35 * hour)) * rng.lognormal(0, 0.07, 13), 3)

    def posterior(p: Trace) -> Queries:
        r, capacity, sigma = p.half_normal(1), p.lognormal(0, 1), p.half_normal(0.3)
        p.add(log_normal(log(od), log(capacity / (1 + (capacity / 0.05 - 1) * exp(-r * hour))), sigma))
        return {"r": r, "capacity": capacity, "sigma": sigma}

    return Case(
        """
        r ~ half_normal(1)
        capacity ~ lognormal(0, 1)
        sigma ~ half_normal(0.3)
        od ~ lognormal(log(capacity / (1 + (capacity / 0.05 - 1) * exp(-r * hour))), sigma)
        return r, capacity, sigma
        """,
        sampled(posterior),
        hour=hour,
        od=od,
    )


@model
def bus_headway(rng: Rng) -> Case:
    wait = np.round(rng.uniform(0, 12, 9), 1)

    def reference() -> Answers:
        least = max(5, wait.max())
        return {"headway": exact(*stats.pareto(2 + len(wait), scale=least).stats())}

    return Case(
        """
        headway ~ pareto(5, 2)
        wait ~ uniform(0, headway)
        return headway
        """,
        reference,
        wait=wait,
    )


@model
def most_probable_number(rng: Rng) -> Case:
    ml = np.array([10, 1, 0.1, 0.01])
    turbid = rng.binomial(5, 1 - exp(-1.3 * ml))

    def posterior(p: Trace) -> Queries:
        log_density = p.uniform(-3, 3)
        per_ml = 10**log_density
        p.add(turbid * log(-np.expm1(-per_ml * ml)) - (5 - turbid) * per_ml * ml)
        return {"log_density": log_density, "per_ml": per_ml}

    return Case(
        """
        log_density ~ uniform(-3, 3)
        per_ml = 10 ^ log_density
        turbid ~ binomial(5, 1 - exp(-per_ml * ml))
        return log_density, per_ml
        """,
        sampled(posterior),
        ml=ml,
        turbid=turbid,
    )


@model
def faint_source(rng: Rng) -> Case:
    def posterior(p: Trace) -> Queries:
        signal, background = exp(p.flat()), exp(p.flat())
        p.add(
            log(signal * background) + log_poisson(14, signal + background) + log_poisson(41, 5 * background)
        )
        return {"signal": signal, "background": background}

    return Case(
        """
        signal ~ flat(lo = 0)
        background ~ flat(lo = 0)
        observe(poisson(signal + background), 14)
        observe(poisson(5 * background), 41)
        return signal, background
        """,
        sampled(posterior),
    )


@model
def hidden_population(rng: Rng) -> Case:
    visits = rng.poisson(1.1, 150)
    seen = visits[visits > 0]

    def posterior(p: Trace) -> Queries:
        rate = p.gamma(1, 0.5)
        p.add(log_poisson(seen, rate) - log(-np.expm1(-rate)))
        return {"rate": rate, "population": len(seen) / -np.expm1(-rate)}

    return Case(
        """
        rate ~ gamma(1, 0.5)
        seen ~ poisson(rate, lo = 1)
        return rate, population = len(seen) / (1 - exp(-rate))
        """,
        sampled(posterior),
        seen=seen,
    )


@model
def contrast_threshold(rng: Rng) -> Case:
    contrast = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8])
    correct = rng.binomial(40, 0.5 + 0.47 * (1 - exp(-((contrast / 2.4) ** 2.5))))

    def posterior(p: Trace) -> Queries:
        threshold, slope, lapse = p.lognormal(1, 1), p.gamma(3, 1), p.beta(1, 20)
        p.add(
            log_binomial(correct, 40, 0.5 + 0.5 * (1 - lapse) * (1 - exp(-((contrast / threshold) ** slope))))
        )
        return {"threshold": threshold, "slope": slope, "lapse": lapse}

    return Case(
        """
        threshold ~ lognormal(1, 1)
        slope ~ gamma(3, 1)
        lapse ~ beta(1, 20)
        correct ~ binomial(40, 0.5 + 0.5 * (1 - lapse) * (1 - exp(-(contrast / threshold) ^ slope)))
        return threshold, slope, lapse
        """,
        sampled(posterior),
        contrast=contrast,
        correct=correct,
    )
