"""Models with discrete unknowns beside continuous ones. Each reference sums the discrete ones out."""

import itertools

import numpy as np
from numpy import exp, log, sqrt
from scipy import special, stats
from scipy.special import expit

from benchmarks.fresh.case import Case, Rng, coins, model, noisy
from benchmarks.fresh.integrate import (
    Answers,
    Given,
    Queries,
    Trace,
    chance,
    event,
    exact,
    expect,
    log_binomial,
    log_normal,
    log_poisson,
    sampled,
    tabulated,
    total,
)


@model
def accident_change_point(rng: Rng) -> Case:
    counts = rng.poisson(np.where(np.arange(60) < 37, 4.2, 2.3))

    def reference() -> Answers:
        switch = np.arange(1, 60)
        early = counts.cumsum()[:-1]
        a, b = 2 + np.array([early, counts.sum() - early]), 0.5 + np.array([switch, 60 - switch])
        weights = special.softmax((special.gammaln(a) - a * log(b)).sum(axis=0))
        mean, square = (a / b) @ weights, (a * (a + 1) / b**2) @ weights
        before, after = map(exact, mean, square - mean**2)
        return {"switch": tabulated(weights, switch), "before": before, "after": after}

    return Case(
        """
        switch ~ uniform_int(1, len(counts) - 1)
        before ~ gamma(2, 0.5)
        after ~ gamma(2, 0.5)
        for t, y in enumerate(counts) { y ~ poisson(if t < switch then before else after) }
        return switch, before, after
        """,
        reference,
        counts=counts,
    )


@model
def faulty_interval(rng: Rng) -> Case:
    t = np.arange(24)
    y = noisy(rng, 1.8 * ((t >= 9) & (t < 15)), 0.8)

    def posterior(p: Trace) -> Queries:
        shift, sigma = p.normal(2, 1), p.half_normal(2)
        start, length = np.array(list(itertools.product(range(16), range(2, 9)))).T
        inside = (t[:, None] >= start) & (t[:, None] < start + length)
        p.add(log_normal(y, 0, sigma))
        shares = p.sum_out((log_normal(y, shift, sigma) - log_normal(y, 0, sigma)) @ inside)
        return {
            "start": expect(shares, start),
            "length": expect(shares, length),
            "shift": shift,
            "sigma": sigma,
        }

    return Case(
        """
        start ~ uniform_int(0, 15)
        length ~ uniform_int(2, 8)
        shift ~ normal(2, 1)
        sigma ~ half_normal(2)
        for t in range(len(y)) { y[t] ~ normal(if start <= t < start + length then shift else 0, sigma) }
        return start, length, shift, sigma
        """,
        sampled(posterior),
        y=y,
    )


@model
def fish_cohorts(rng: Rng) -> Case:
    cm = noisy(rng, np.where(coins(rng, 0.35, 80), 19, 12), 1.7)

    def posterior(p: Trace) -> Queries:
        share, young, gap, sigma = p.beta(2, 2), p.normal(12, 3), p.gamma(6, 1), p.half_normal(3)
        p.either(
            log(share) + log_normal(cm, young + gap, sigma), log(1 - share) + log_normal(cm, young, sigma)
        )
        return {"share": share, "young": young, "old": young + gap, "sigma": sigma}

    return Case(
        """
        share ~ beta(2, 2)
        young ~ normal(12, 3)
        old = young + gamma(6, 1)
        sigma ~ half_normal(3)
        for x in cm {
          older ~ flip(share)
          x ~ normal(if older then old else young, sigma)
        }
        return share, young, old, sigma
        """,
        sampled(posterior),
        cm=cm,
    )


@model
def line_with_outliers(rng: Rng) -> Case:
    x = np.arange(20) / 2
    y = noisy(rng, 1 + 0.8 * x, np.where(np.isin(np.arange(20), [3, 11, 16]), 5, 0.5))

    def posterior(p: Trace) -> Queries:
        a, b, sigma = p.normal(0, 5), p.normal(0, 2), p.half_normal(1)
        bad = p.either(log(0.1) + log_normal(y, a + b * x, 5), log(0.9) + log_normal(y, a + b * x, sigma))
        return {
            "a": a,
            "b": b,
            "sigma": sigma,
            "outliers": Given(total(bad), total(bad) ** 2 + total(bad * (1 - bad))),
        }

    return Case(
        """
        a ~ normal(0, 5)
        b ~ normal(0, 2)
        sigma ~ half_normal(1)
        bad ~ flip(0.1, size = len(x))
        for i in range(len(x)) { y[i] ~ normal(a + b * x[i], if bad[i] then 5 else sigma) }
        return a, b, sigma, outliers = sum(bad)
        """,
        sampled(posterior),
        x=x,
        y=y,
    )


@model
def pond_occupancy(rng: Rng) -> Case:
    shade = noisy(rng, 0, 1, 50)
    detections = rng.binomial(4, 0.4 * coins(rng, expit(0.4 + shade)))

    def posterior(p: Trace) -> Queries:
        a, b, detect = p.normal(0, 1.5), p.normal(0, 1.5), p.beta(1, 1)
        psi = expit(a + b * shade)
        present = p.either(log(psi) + log_binomial(detections, 4, detect), log((1 - psi) * (detections == 0)))
        return {
            "a": a,
            "b": b,
            "detect": detect,
            "ponds": Given(total(present), total(present) ** 2 + total(present * (1 - present))),
        }

    return Case(
        """
        a ~ normal(0, 1.5)
        b ~ normal(0, 1.5)
        detect ~ uniform(0, 1)
        present ~ flip(sigmoid(a + b * shade))
        for z, y in zip(present, detections) { y ~ binomial(4, z * detect) }
        return a, b, detect, ponds = sum(present)
        """,
        sampled(posterior),
        shade=shade,
        detections=detections,
    )


@model
def bird_n_mixture(rng: Rng) -> Case:
    counts = rng.binomial(rng.poisson(4, (12, 1)), 0.55, (12, 3))

    def posterior(p: Trace) -> Queries:
        density, detect = p.gamma(3, 0.6), p.beta(3, 3)
        n = np.arange(70)
        ways = log(special.comb(n, counts[..., None])).sum(axis=1) - special.gammaln(n + 1)
        shares = p.sum_out(ways + (n * (log(density) + 3 * log(1 - detect)))[:, None])
        p.add(counts.sum() * special.logit(detect) - 12 * density)
        return {"density": density, "detect": detect, "first": expect(shares[:, 0], n)}

    return Case(
        """
        density ~ gamma(3, 0.6)
        detect ~ beta(3, 3)
        birds ~ poisson(density, size = len(counts))
        for n, visits in zip(birds, counts) { visits ~ binomial(n, detect) }
        return density, detect, first = birds[0]
        """,
        sampled(posterior),
        counts=counts,
    )


@model
def market_regimes_hmm(rng: Rng) -> Case:
    state = np.cumsum(coins(rng, 0.08, 70)) % 2
    returns = noisy(rng, 0, np.where(state, 2.6, 0.8))

    def posterior(p: Trace) -> Queries:
        stay, calm, wild = p.beta(18, 2, 2), p.lognormal(-0.3, 0.3), p.lognormal(1, 0.3)
        stormy = 0.5
        for r in returns:
            ahead = stormy * stay[:, 1:] + (1 - stormy) * (1 - stay[:, :1])
            stormy = p.either(log(ahead) + log_normal(r, 0, wild), log(1 - ahead) + log_normal(r, 0, calm))
        return {"stay": stay, "calm": calm, "wild": wild, "stormy": chance(stormy)}

    return Case(
        """
        stay ~ beta(18, 2, size = 2)
        calm ~ lognormal(-0.3, 0.3)
        wild ~ lognormal(1, 0.3)
        stormy ~ flip(0.5)
        for r in returns {
          stormy = if stormy then flip(stay[1]) else not flip(stay[0])
          r ~ normal(0, if stormy then wild else calm)
        }
        return stay, calm, wild, stormy
        """,
        sampled(posterior),
        returns=returns,
    )


@model
def forgetting_curve_choice(rng: Rng) -> Case:
    delay = np.array([1, 2, 4, 7, 12, 20])
    recalled = rng.binomial(30, 0.9 * (1 + delay) ** -0.35)

    def reference() -> Answers:
        nodes, widths = special.roots_legendre(300)
        start, decay = (nodes[:, None, None] + 1) / 2, nodes[:, None] + 1  # a decay above 2 has no mass
        power, exponential = (
            widths
            * start.ravel() ** 3
            * ((rate * exp(total(log_binomial(recalled, 30, start * curve)) - rate * decay))[..., 0] @ widths)
            for rate, curve in ((2, (1 + delay) ** -decay), (5, exp(-decay * delay)))
        )
        either = power + exponential
        return {"power": event(power.sum() / either.sum()), "start": tabulated(either, start.ravel())}

    return Case(
        """
        power ~ flip(0.5)
        start ~ beta(4, 1)
        if power {
          exponent ~ exponential(2)
          recalled ~ binomial(30, start * (1 + delay) ^ (-exponent))
        } else {
          rate ~ exponential(5)
          recalled ~ binomial(30, start * exp(-rate * delay))
        }
        return power, start
        """,
        reference,
        delay=delay,
        recalled=recalled,
    )


@model
def spike_and_slab(rng: Rng) -> Case:
    X = noisy(rng, 0, 1, (40, 5))
    y = noisy(rng, X @ [0.5, 0, 0, -0.35, 0.15], 1)

    def posterior(p: Trace) -> Queries:
        sigma = p.half_normal(2)
        subsets = np.array(list(itertools.product([0, 1], repeat=5)))
        logs = []
        for subset in subsets:
            variances, axes = np.linalg.eigh((X * subset) @ X.T)
            prior = log_binomial(subset.sum(), 5, 0.3)
            logs.append(prior + total(log_normal(y @ axes, 0, sqrt(np.abs(variances) + sigma**2))))
        return {"used": chance(p.sum_out(np.hstack(logs)) @ subsets), "sigma": sigma}

    return Case(
        """
        used ~ flip(0.3, size = 5)
        slab ~ normal(0, 1, size = 5)
        sigma ~ half_normal(2)
        y ~ normal(X @ (used * slab), sigma)
        return used, sigma
        """,
        sampled(posterior),
        X=X,
        y=y,
    )


@model
def zero_inflated_catch(rng: Rng) -> Case:
    hours = np.round(rng.uniform(0.5, 6, 60), 1)
    fish = coins(rng, 0.65, 60) * rng.poisson(0.8 * hours)

    def posterior(p: Trace) -> Queries:
        idle, rate = p.beta(1, 1), p.gamma(1, 0.5)
        p.either(log(idle * (fish == 0)), log(1 - idle) + log_poisson(fish, rate * hours))
        return {"idle": idle, "rate": rate}

    return Case(
        """
        idle ~ beta(1, 1)
        rate ~ exponential(0.5)
        for h, y in zip(hours, fish) {
          observe(if flip(idle) then 0 else poisson(rate * h), y)
        }
        return idle, rate
        """,
        sampled(posterior),
        hours=hours,
        fish=fish,
    )


@model
def vole_removal_sampling(rng: Rng) -> Case:
    catches = [41, 26, 19, 9]

    def reference() -> Answers:
        n = np.arange(95, 501)
        misses = sum(n - gone for gone in np.cumsum(catches))
        weights = special.softmax(
            special.gammaln(n + 1) - special.gammaln(n - 94) + special.betaln(97, 2 + misses)
        )
        mean, variance = stats.beta(97, 2 + misses).stats()
        return {
            "n": tabulated(weights, n),
            "catch": exact(weights @ mean, weights @ (variance + mean**2) - (weights @ mean) ** 2),
        }

    return Case(
        """
        n ~ uniform_int(95, 500)
        catch ~ beta(2, 2)
        left = n
        for c in catches {
          c ~ binomial(left, catch)
          left -= c
        }
        return n, catch
        """,
        reference,
        catches=catches,
    )


@model
def three_tests_no_gold(rng: Rng) -> Case:
    sick = coins(rng, 0.3, (70, 1))
    results = coins(rng, np.where(sick, [0.9, 0.8, 0.7], [0.1, 0.05, 0.08]))

    def posterior(p: Trace) -> Queries:
        prevalence, sensitivity, false_alarm = p.beta(1, 1), p.beta(8, 2, 3), p.beta(1, 9, 3)
        yes, no = (log(q) @ results.T + log(1 - q) @ (1 - results.T) for q in (sensitivity, false_alarm))
        p.either(log(prevalence) + yes, log(1 - prevalence) + no)
        return {"prevalence": prevalence, "sensitivity": sensitivity, "false_alarm": false_alarm}

    return Case(
        """
        prevalence ~ beta(1, 1)
        sensitivity ~ beta(8, 2, size = 3)
        false_alarm ~ beta(1, 9, size = 3)
        for row in results {
          sick ~ flip(prevalence)
          for j in range(3) { row[j] ~ flip(if sick then sensitivity[j] else false_alarm[j]) }
        }
        return prevalence, sensitivity, false_alarm
        """,
        sampled(posterior),
        results=results,
    )


@model
def ringed_bird_survival(rng: Rng) -> Case:
    resighted = coins(rng, 0.75, (30, 4)).cumprod(axis=1) * coins(rng, 0.6, (30, 4))

    def posterior(p: Trace) -> Queries:
        survival, sighting = p.beta(1, 1), p.beta(1, 1)
        alive, dead = 1, 0
        for seen in resighted.T:
            dead = (dead + alive * (1 - survival)) * (1 - seen)
            alive = alive * survival * np.where(seen, sighting, 1 - sighting)
        p.add(log(alive + dead))
        return {"survival": survival, "sighting": sighting}

    return Case(
        """
        survival ~ uniform(0, 1)
        sighting ~ uniform(0, 1)
        for history in resighted {
          alive = true
          for seen in history {
            alive = alive and flip(survival)
            seen ~ flip(if alive then sighting else 0)
          }
        }
        return survival, sighting
        """,
        sampled(posterior),
        resighted=resighted,
    )


@model
def photon_number_peaks(rng: Rng) -> Case:
    charge = noisy(rng, 1.05 * rng.poisson(1.4, 40), 0.2)

    def posterior(p: Trace) -> Queries:
        light, gain, noise = p.gamma(2, 1), p.lognormal(0, 0.1), p.lognormal(-1.5, 0.3)
        k = np.arange(13)
        p.sum_out(
            log_poisson(k, light)[:, None]
            + log_normal(charge[:, None], (gain * k)[:, None], noise[..., None])
        )
        return {"light": light, "gain": gain, "noise": noise}

    return Case(
        """
        light ~ gamma(2, 1)
        gain ~ lognormal(0, 0.1)
        noise ~ lognormal(-1.5, 0.3)
        for q in charge {
          photons ~ poisson(light)
          q ~ normal(gain * photons, noise)
        }
        return light, gain, noise
        """,
        sampled(posterior),
        charge=charge,
    )


@model
def knowledge_tracing(rng: Rng) -> Case:
    answers = coins(rng, np.where(np.arange(8) >= rng.geometric(0.25, (10, 1)), 0.9, 0.25))

    def posterior(p: Trace) -> Queries:
        learn, guess, slip = p.beta(2, 5), p.beta(2, 8), p.beta(1, 9)
        knows = 0.1
        for right in answers.T:
            yes, no = np.where(right, 1 - slip, slip), np.where(right, guess, 1 - guess)
            knows = p.either(log(knows * yes), log((1 - knows) * no))
            knows = knows + (1 - knows) * learn
        return {"learn": learn, "guess": guess, "slip": slip}

    return Case(
        """
        learn ~ beta(2, 5)
        guess ~ beta(2, 8)
        slip ~ beta(1, 9)
        for pupil in answers {
          knows ~ flip(0.1)
          for right in pupil {
            right ~ flip(if knows then 1 - slip else guess)
            knows = knows or flip(learn)
          }
        }
        return learn, guess, slip
        """,
        sampled(posterior),
        answers=answers,
    )
