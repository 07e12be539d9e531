"""Hierarchical models. Each reference integrates the groups out, in closed form or by quadrature."""

import numpy as np
from numpy import exp, log, sqrt
from scipy import special
from scipy.special import expit, ndtr

from benchmarks.fresh.case import Case, Rng, coins, indicators, model, noisy
from benchmarks.fresh.integrate import (
    Given,
    Queries,
    Trace,
    chance,
    log_logistic,
    log_negative_binomial,
    log_normal,
    log_poisson,
    sampled,
    total,
)


@model
def trial_meta_analysis(rng: Rng) -> Case:
    se = np.round(rng.uniform(0.1, 0.45, 11), 2)
    effect = noisy(rng, rng.normal(-0.3, 0.2, 11), se)

    def posterior(p: Trace) -> Queries:
        mu, tau = p.normal(0, 1), p.half_normal(0.5)
        p.add(log_normal(effect, mu, sqrt(se**2 + tau**2)))
        pull = tau**2 / (se**2 + tau**2)
        theta = mu + pull * (effect - mu)
        return {
            "mu": mu,
            "tau": tau,
            "theta": Given(theta, theta**2 + pull * se**2),
            "next_helps": chance(ndtr(-mu / tau)),
        }

    return Case(
        """
        mu ~ normal(0, 1)
        tau ~ half_normal(0.5)
        theta ~ normal(mu, tau, size = len(se))
        effect ~ normal(theta, se)
        return mu, tau, theta, next_helps = normal(mu, tau) < 0
        """,
        sampled(posterior),
        se=se,
        effect=effect,
    )


@model
def free_throw_shrinkage(rng: Rng) -> Case:
    tries = rng.integers(10, 160, 18)
    made = rng.binomial(tries, rng.beta(22, 8, 18))

    def posterior(p: Trace) -> Queries:
        league, kappa = p.beta(2, 2), p.gamma(2, 0.05)
        a, b = league * kappa + made, (1 - league) * kappa + tries - made
        p.add(special.betaln(a, b) - special.betaln(league * kappa, (1 - league) * kappa))
        return {
            "league": league,
            "kappa": kappa,
            "skill": Given(a / (a + b), a * (a + 1) / (a + b) / (a + b + 1)),
        }

    return Case(
        """
        league ~ beta(2, 2)
        kappa ~ gamma(2, 0.05)
        skill ~ beta(league * kappa, (1 - league) * kappa, size = len(tries))
        made ~ binomial(tries, skill)
        return league, kappa, skill
        """,
        sampled(posterior),
        tries=tries,
        made=made,
    )


@model
def turbine_trip_rates(rng: Rng) -> Case:
    years = np.round(rng.uniform(1, 15, 12), 1)
    trips = rng.poisson(years * rng.gamma(2, 0.4, 12))

    def posterior(p: Trace) -> Queries:
        shape, scale = p.gamma(1, 0.5), p.gamma(2, 1)
        p.add(log_negative_binomial(trips, shape * years / scale, shape))
        a, b = shape + trips, scale + years
        return {"a": shape, "b": scale, "rate": Given(a / b, a * (a + 1) / b**2)}

    return Case(
        """
        a ~ exponential(0.5)
        b ~ gamma(2, 1)
        rate = [gamma(a, b) for t in years]
        trips ~ poisson(rate * years)
        return a, b, rate
        """,
        sampled(posterior),
        years=years,
        trips=trips,
    )


@model
def classroom_intercepts(rng: Rng) -> Case:
    group, hours = rng.permutation(np.arange(120) % 12), noisy(rng, 0, 1, 120)
    school = [f"s{g}" for g in group]
    score = noisy(rng, 60 + rng.normal(0, 5, 12)[group] + 3 * hours, 8)

    def posterior(p: Trace) -> Queries:
        tau, sigma = p.half_cauchy(5), p.half_cauchy(5)
        c = p.linear(score, sigma, (np.ones(120), 100), (hours, 10), (indicators(group), tau))
        return {"mu": c[0:1], "slope": c[1:2], "tau": tau, "sigma": sigma, "first": c[2:3]}

    return Case(
        """
        mu ~ normal(0, 100)
        slope ~ normal(0, 10)
        tau ~ half_cauchy(5)
        sigma ~ half_cauchy(5)
        offset = {s: normal(0, tau) for s in school}
        score ~ normal(mu + offset[school] + slope * hours, sigma)
        return mu, slope, tau, sigma, first = offset["s0"]
        """,
        sampled(posterior),
        school=school,
        hours=hours,
        score=score,
    )


@model
def growth_random_slopes(rng: Rng) -> Case:
    chick, week = np.repeat(np.arange(10), 6), np.tile(np.arange(6), 10)
    grams = noisy(rng, rng.normal(45, 6, 10)[chick] + rng.normal(30, 5, 10)[chick] * week, 5)

    def posterior(p: Trace) -> Queries:
        tau_a, tau_b, sigma = p.half_normal(10), p.half_normal(10), p.half_normal(10)
        member = indicators(chick)
        c = p.linear(
            grams, sigma, (np.ones(60), 100), (week, 50), (member, tau_a), (member * week[:, None], tau_b)
        )
        return {"mu_a": c[0:1], "mu_b": c[1:2], "tau_a": tau_a, "tau_b": tau_b, "sigma": sigma}

    return Case(
        """
        mu_a ~ normal(0, 100)
        mu_b ~ normal(0, 50)
        tau_a ~ half_normal(10)
        tau_b ~ half_normal(10)
        sigma ~ half_normal(10)
        a ~ normal(mu_a, tau_a, size = 10)
        b ~ normal(mu_b, tau_b, size = 10)
        grams ~ normal(a[chick] + b[chick] * week, sigma)
        return mu_a, mu_b, tau_a, tau_b, sigma
        """,
        sampled(posterior),
        chick=chick,
        week=week,
        grams=grams,
    )


@model
def gauge_study_crossed(rng: Rng) -> Case:
    part, operator = np.repeat(np.arange(8), 8), np.tile(np.arange(4), 16)
    microns = noisy(rng, rng.normal(0, 3, 8)[part] + rng.normal(0, 0.8, 4)[operator], 0.6)

    def posterior(p: Trace) -> Queries:
        s = p.gamma(1, 0.5, 3)
        p.linear(
            microns,
            s[:, 2:],
            (np.ones(64), 5),
            (indicators(part), s[:, :1]),
            (indicators(operator), s[:, 1:2]),
        )
        return {"s": s, "gauge_share": total(s[:, 1:] ** 2) / total(s**2)}

    return Case(
        """
        mu ~ normal(0, 5)
        s ~ exponential(0.5, size = 3)
        by_part ~ normal(0, s[0], size = 8)
        by_operator ~ normal(0, s[1], size = 4)
        microns ~ normal(mu + by_part[part] + by_operator[operator], s[2])
        return s, gauge_share = (s[1] ^ 2 + s[2] ^ 2) / sum(s ^ 2)
        """,
        sampled(posterior),
        part=part,
        operator=operator,
        microns=microns,
    )


@model
def batches_and_casks(rng: Rng) -> Case:
    cask = np.repeat(np.arange(12), 2)
    strength = noisy(rng, 60 + rng.normal(0, 2, 6)[cask // 2] + rng.normal(0, 1.5, 12)[cask], 0.8)

    def posterior(p: Trace) -> Queries:
        between, within, assay = p.half_normal(3), p.half_normal(3), p.half_normal(3)
        blocks = (np.ones(24), 100), (indicators(cask // 2), between), (indicators(cask), within)
        return {
            "mu": p.linear(strength, assay, *blocks)[0:1],
            "between": between,
            "within": within,
            "assay": assay,
        }

    return Case(
        """
        mu ~ normal(0, 100)
        between ~ half_normal(3)
        within ~ half_normal(3)
        assay ~ half_normal(3)
        for batch in strength {
          batch_mean ~ normal(mu, between)
          for cask in batch {
            cask_mean ~ normal(batch_mean, within)
            cask ~ normal(cask_mean, assay)
          }
        }
        return mu, between, within, assay
        """,
        sampled(posterior),
        strength=strength.reshape(6, 2, 2),
    )


@model
def multicentre_logistic(rng: Rng) -> Case:
    n, centre = rng.integers(15, 45, 10), rng.normal(-0.5, 0.6, 10)
    control, treated = rng.binomial(n, expit(centre)), rng.binomial(n, expit(centre + 0.6))

    def posterior(p: Trace) -> Queries:
        mu, effect, tau = p.normal(0, 2), p.normal(0, 1), p.half_normal(1)
        p.effects(tau, lambda e: log_logistic(control, n, mu + e) + log_logistic(treated, n, mu + effect + e))
        return {"mu": mu, "odds_ratio": exp(effect), "tau": tau}

    return Case(
        """
        mu ~ normal(0, 2)
        effect ~ normal(0, 1)
        tau ~ half_normal(1)
        z ~ normal(0, 1, size = len(n))
        control ~ binomial(n, sigmoid(mu + tau * z))
        treated ~ binomial(n, sigmoid(mu + tau * z + effect))
        return mu, odds_ratio = exp(effect), tau
        """,
        sampled(posterior),
        n=n,
        control=control,
        treated=treated,
    )


@model
def district_disease_map(rng: Rng) -> Case:
    expected, poverty = np.round(rng.uniform(2, 20, 20), 1), noisy(rng, 0, 1, 20)
    cases = rng.poisson(expected * exp(0.25 * poverty + rng.normal(0, 0.3, 20)))

    def posterior(p: Trace) -> Queries:
        a, b, tau = p.normal(0, 1), p.normal(0, 1), p.gamma(1, 2)
        u = p.effects(tau, lambda e: log_poisson(cases, expected * exp(a + b * poverty + e)))
        return {"a": a, "b": b, "tau": tau, "u": u}

    return Case(
        """
        a ~ normal(0, 1)
        b ~ normal(0, 1)
        tau ~ exponential(2)
        u ~ normal(0, tau, size = len(cases))
        cases ~ poisson(expected * exp(a + b * poverty + u))
        return a, b, tau, u
        """,
        sampled(posterior),
        expected=expected,
        poverty=poverty,
        cases=cases,
    )


@model
def quiz_rasch(rng: Rng) -> Case:
    right = coins(rng, expit(rng.normal(0, 1.2, (40, 1)) - np.linspace(-1.2, 1.2, 5)))

    def posterior(p: Trace) -> Queries:
        difficulty, spread = p.normal(0, 2, 5), p.lognormal(0, 0.5)
        z = np.linspace(-6, 6, 41)
        ability = spread * z
        log_base = -np.logaddexp(0, ability[:, None] - difficulty[..., None]).sum(axis=1) - z**2 / 2
        # A pupil's number of right answers is sufficient for their ability.
        for score, pupils in enumerate(np.bincount(right.sum(axis=1))):
            p.add(pupils * log(total(exp(log_base + score * ability))))
        p.add(-difficulty * right.sum(axis=0))
        return {"difficulty": difficulty, "spread": spread}

    return Case(
        """
        difficulty ~ normal(0, 2, size = 5)
        spread ~ lognormal(0, 0.5)
        for answers in right {
          ability ~ normal(0, spread)
          answers ~ flip(sigmoid(ability - difficulty))
        }
        return difficulty, spread
        """,
        sampled(posterior),
        right=right,
    )


@model
def river_local_level(rng: Rng) -> Case:
    flow = noisy(rng, 10 + rng.normal(0, 0.5, 30).cumsum(), 1)

    def posterior(p: Trace) -> Queries:
        step, noise = p.half_normal(1), p.half_normal(2)
        mean, variance = 10 + 0 * step, 25 + 0 * step
        for y in flow:
            variance = variance + step**2
            p.add(log_normal(y, mean, sqrt(variance + noise**2)))
            gain = variance / (variance + noise**2)
            mean, variance = mean + gain * (y - mean), (1 - gain) * variance
        return {"step": step, "noise": noise, "level": Given(mean, mean**2 + variance)}

    return Case(
        """
        step ~ half_normal(1)
        noise ~ half_normal(2)
        level ~ normal(10, 5)
        for y in flow {
          level = normal(level, step)
          y ~ normal(level, noise)
        }
        return step, noise, level
        """,
        sampled(posterior),
        flow=flow,
    )


@model
def errors_in_variables(rng: Rng) -> Case:
    truth = rng.normal(1, 1.2, 25)
    x, y = noisy(rng, truth, 0.4), noisy(rng, 0.5 + 1.5 * truth, 0.6)

    def posterior(p: Trace) -> Queries:
        centre, spread = p.normal(0, 3), p.half_normal(2)
        a, b, sigma = p.normal(0, 3), p.normal(0, 3), p.lognormal(-0.5, 0.5)
        pull = spread**2 / (spread**2 + 0.16)
        p.add(log_normal(x, centre, sqrt(spread**2 + 0.16)))
        p.add(log_normal(y, a + b * (centre + pull * (x - centre)), sqrt(sigma**2 + b**2 * pull * 0.16)))
        return {"a": a, "b": b, "sigma": sigma, "spread": spread}

    return Case(
        """
        centre ~ normal(0, 3)
        spread ~ half_normal(2)
        a ~ normal(0, 3)
        b ~ normal(0, 3)
        sigma ~ lognormal(-0.5, 0.5)
        truth ~ normal(centre, spread, size = len(x))
        x ~ normal(truth, 0.4)
        y ~ normal(a + b * truth, sigma)
        return a, b, sigma, spread
        """,
        sampled(posterior),
        x=x,
        y=y,
    )


@model
def shared_frailty(rng: Rng) -> Case:
    coated = np.array([0, 0, 1, 1])
    months = np.round(rng.exponential(1 / (0.1 * rng.gamma(3, 1 / 3, (15, 1)) * exp(-0.7 * coated))) + 0.1, 1)

    def posterior(p: Trace) -> Queries:
        base, effect, k = p.lognormal(-2, 1), p.normal(0, 1), p.gamma(2, 0.5)
        hazard = base * exp(effect * coated)
        p.add(15 * log(hazard))
        p.add(k * log(k) - special.gammaln(k) + special.gammaln(k + 4) - (k + 4) * log(k + hazard @ months.T))
        return {"base": base, "effect": effect, "k": k}

    return Case(
        """
        base ~ lognormal(-2, 1)
        effect ~ normal(0, 1)
        k ~ gamma(2, 0.5)
        for site in months {
          frailty ~ gamma(k, k)
          site ~ exponential(frailty * base * exp(effect * coated))
        }
        return base, effect, k
        """,
        sampled(posterior),
        coated=coated,
        months=months,
    )


@model
def laboratory_precisions(rng: Rng) -> Case:
    readings = noisy(rng, 4.2, 1 / sqrt(rng.gamma(3, 10, (9, 1))), (9, 5))

    def posterior(p: Trace) -> Queries:
        mu, b = p.normal(4, 2), p.gamma(1, 2)
        scale = b + 0.5 * ((readings - mu[..., None]) ** 2).sum(axis=-1)
        p.add(3 * log(b) - 5.5 * log(scale))
        return {"mu": mu, "b": b, "variance": Given(scale / 4.5, scale**2 / (4.5 * 3.5))}

    return Case(
        """
        mu ~ normal(4, 2)
        b ~ exponential(2)
        variance ~ inverse_gamma(3, b, size = len(readings))
        for lab, v in zip(readings, variance) { lab ~ normal(mu, sqrt(v)) }
        return mu, b, variance
        """,
        sampled(posterior),
        readings=readings,
    )


@model
def regional_poll_shares(rng: Rng) -> Case:
    votes = np.array([rng.multinomial(n, rng.dirichlet([12, 10, 5])) for n in rng.integers(40, 150, 8)])

    def posterior(p: Trace) -> Queries:
        first, split, kappa = p.beta(2, 4), p.beta(2, 2), p.lognormal(3, 1)
        national = np.hstack([first, (1 - first) * split, (1 - first) * (1 - split)])
        alphas = (kappa * national)[:, None]
        p.add(special.gammaln(alphas + votes) - special.gammaln(alphas))
        p.add(special.gammaln(kappa) - special.gammaln(kappa + votes.sum(axis=1)))
        return {"national": national, "kappa": kappa}

    return Case(
        """
        national ~ dirichlet([2, 2, 2])
        kappa ~ lognormal(3, 1)
        for counts in votes {
          shares ~ dirichlet(kappa * national)
          observe(multinomial(sum(counts), shares), counts)
        }
        return national, kappa
        """,
        sampled(posterior),
        votes=votes,
    )
