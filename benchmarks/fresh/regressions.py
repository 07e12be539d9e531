"""Regressions and generalised linear models, with 4 to 15 parameters."""

import itertools

import numpy as np
from numpy import exp, log, sqrt
from scipy import special
from scipy.special import expit, ndtr

from benchmarks.fresh.case import Case, Rng, coins, indicators, model, noisy
from benchmarks.fresh.integrate import (
    Queries,
    Trace,
    log_gamma,
    log_logistic,
    log_negative_binomial,
    log_normal,
    log_poisson,
    sampled,
)


@model
def house_prices(rng: Rng) -> Case:
    area, age, rooms = np.round(rng.uniform(50, 220, 120)), rng.integers(0, 80, 120), rng.integers(2, 7, 120)
    price = noisy(rng, 40 + 2.1 * area - 0.8 * age + 6 * rooms, 35)

    def posterior(p: Trace) -> Queries:
        sigma = p.half_cauchy(25)
        c = p.linear(price, sigma, (np.ones(120), 200), (area, 10), (age, 10), (rooms, 50))
        return {"base": c[0:1], "per_m2": c[1:2], "per_year": c[2:3], "per_room": c[3:4], "sigma": sigma}

    return Case(
        """
        base ~ normal(0, 200)
        per_m2 ~ normal(0, 10)
        per_year ~ normal(0, 10)
        per_room ~ normal(0, 50)
        sigma ~ half_cauchy(25)
        price ~ normal(base + per_m2 * area + per_year * age + per_room * rooms, sigma)
        return base, per_m2, per_year, per_room, sigma
        """,
        sampled(posterior),
        area=area,
        age=age,
        rooms=rooms,
        price=price,
    )


@model
def customer_churn(rng: Rng) -> Case:
    X = noisy(rng, 0, 1, (200, 7))
    left = coins(rng, expit(-1 + X @ [0.9, -0.6, 0.3, 0, 0, 0.5, -0.2]))

    def posterior(p: Trace) -> Queries:
        a, b = p.normal(0, 5), p.normal(0, 2.5, 7)
        p.add(log_logistic(left, 1, a + b @ X.T))
        return {"a": a, "b": b}

    return Case(
        """
        a ~ normal(0, 5)
        b ~ normal(0, 2.5, size = 7)
        left ~ bernoulli(sigmoid(a + X @ b))
        return a, b
        """,
        sampled(posterior),
        X=X,
        left=left,
    )


@model
def motor_claim_rates(rng: Rng) -> Case:
    band, urban, years = np.tile(np.arange(5), 8), coins(rng, 0.5, 40), rng.integers(50, 600, 40)
    claims = rng.poisson(years * exp(np.array([-1.8, -2.3, -2.6, -2.7, -2.4])[band] + 0.3 * urban))

    def posterior(p: Trace) -> Queries:
        base, city = p.normal(-2, 1, 5), p.normal(0, 1)
        p.add(log_poisson(claims, years * exp(base[:, band] + city * urban)))
        return {"base": base, "relativity": exp(city)}

    return Case(
        """
        base ~ normal(-2, 1, size = 5)
        city ~ normal(0, 1)
        claims ~ poisson(years * exp(base[band] + city * urban))
        return base, relativity = exp(city)
        """,
        sampled(posterior),
        band=band,
        urban=urban,
        years=years,
        claims=claims,
    )


@model
def bike_rentals(rng: Rng) -> Case:
    warmth, rain, weekend = noisy(rng, 0, 1, 60), coins(rng, 0.3, 60), coins(rng, 0.3, 60)
    rides = rng.poisson(exp(4 + 0.4 * warmth - 0.7 * rain + 0.2 * weekend) * rng.gamma(6, 1 / 6, 60))

    def posterior(p: Trace) -> Queries:
        a, b, phi = p.normal(4, 2), p.normal(0, 1, 3), p.gamma(2, 0.1)
        p.add(log_negative_binomial(rides, exp(a + b @ [warmth, rain, weekend]), phi))
        return {"a": a, "b": b, "phi": phi}

    return Case(
        """
        a ~ normal(4, 2)
        b ~ normal(0, 1, size = 3)
        phi ~ gamma(2, 0.1)
        rides ~ negative_binomial(exp(a + b[0] * warmth + b[1] * rain + b[2] * weekend), phi)
        return a, b, phi
        """,
        sampled(posterior),
        warmth=warmth,
        rain=rain,
        weekend=weekend,
        rides=rides,
    )


@model
def admission_probit(rng: Rng) -> Case:
    test, grades, legacy = noisy(rng, 0, 1, 120), noisy(rng, 0, 1, 120), coins(rng, 0.2, 120)
    admitted = coins(rng, ndtr(-0.4 + 0.6 * test + 0.5 * grades + 0.5 * legacy))

    def posterior(p: Trace) -> Queries:
        b = p.normal(0, 2, 4)
        p.add(special.log_ndtr((2 * admitted - 1) * (b @ [np.ones(120), test, grades, legacy])))
        return {"b": b, "legacy_gain": ndtr(b[:, 0] + b[:, 3]) - ndtr(b[:, 0])}

    return Case(
        """
        b ~ normal(0, 2, size = 4)
        admitted ~ flip(normal_cdf(b[0] + b[1] * test + b[2] * grades + b[3] * legacy))
        return b, legacy_gain = normal_cdf(b[0] + b[3]) - normal_cdf(b[0])
        """,
        sampled(posterior),
        test=test,
        grades=grades,
        legacy=legacy,
        admitted=admitted,
    )


@model
def robust_fund_returns(rng: Rng) -> Case:
    market, size = noisy(rng, 0.5, 4, 60), noisy(rng, 0, 2, 60)
    fund = np.round(0.2 + 1.1 * market + 0.4 * size + 1.2 * rng.standard_t(3, 60), 2)

    def posterior(p: Trace) -> Queries:
        alpha, b, scale, nu = p.normal(0, 1), p.normal(0, 2, 2), p.half_normal(3), p.gamma(2, 0.1)
        z = (fund - alpha - b @ [market, size]) / scale
        p.add(-(nu + 1) / 2 * np.log1p(z**2 / nu) - (log(scale * sqrt(nu)) + special.betaln(nu / 2, 0.5)))
        return {"alpha": alpha, "b": b, "scale": scale, "nu": nu}

    return Case(
        """
        alpha ~ normal(0, 1)
        b ~ normal(0, 2, size = 2)
        scale ~ half_normal(3)
        nu ~ gamma(2, 0.1)
        fund ~ student_t(nu, alpha + b[0] * market + b[1] * size, scale)
        return alpha, b, scale, nu
        """,
        sampled(posterior),
        market=market,
        size=size,
        fund=fund,
    )


@model
def hospital_costs(rng: Rng) -> Case:
    age, surgery = rng.integers(25, 90, 70), coins(rng, 0.4, 70)
    cost = np.round(rng.gamma(3, exp(8 + 0.015 * (age - 60) + 0.8 * surgery) / 3))

    def posterior(p: Trace) -> Queries:
        a, per_year, operated, shape = p.normal(8, 2), p.normal(0, 0.1), p.normal(0, 1), p.gamma(1, 0.2)
        p.add(log_gamma(cost, shape, shape / exp(a + per_year * (age - 60) + operated * surgery)))
        return {"per_year": per_year, "shape": shape, "extra": exp(a + operated) - exp(a)}

    return Case(
        """
        a ~ normal(8, 2)
        per_year ~ normal(0, 0.1)
        operated ~ normal(0, 1)
        shape ~ exponential(0.2)
        cost ~ gamma(shape, shape / exp(a + per_year * (age - 60) + operated * surgery))
        return per_year, shape, extra = exp(a + operated) - exp(a)
        """,
        sampled(posterior),
        age=age,
        surgery=surgery,
        cost=cost,
    )


@model
def vegetation_cover(rng: Rng) -> Case:
    rain, grazed = noisy(rng, 0, 1, 45), coins(rng, 0.5, 45)
    share = expit(0.2 + 0.6 * rain - 0.8 * grazed)
    cover = np.round(rng.beta(15 * share, 15 * (1 - share)), 4)

    def posterior(p: Trace) -> Queries:
        b, phi = p.normal(0, 2, 3), p.gamma(2, 0.1)
        mu = expit(b @ [np.ones(45), rain, grazed])
        p.add(
            mu * phi * log(cover) + (1 - mu) * phi * log(1 - cover) - special.betaln(mu * phi, (1 - mu) * phi)
        )
        return {"b": b, "phi": phi}

    return Case(
        """
        b ~ normal(0, 2, size = 3)
        phi ~ gamma(2, 0.1)
        mu = sigmoid(b[0] + b[1] * rain + b[2] * grazed)
        cover ~ beta(mu * phi, (1 - mu) * phi)
        return b, phi
        """,
        sampled(posterior),
        rain=rain,
        grazed=grazed,
        cover=cover,
    )


@model
def pain_scale_ordinal(rng: Rng) -> Case:
    treated, baseline = coins(rng, 0.5, 90), noisy(rng, 0, 1, 90)
    pain = np.digitize(-0.9 * treated + 0.7 * baseline + rng.logistic(size=90), [-1.5, 0, 1.2])

    def posterior(p: Trace) -> Queries:
        b, first, gaps = p.normal(0, 2, 2), p.normal(-1, 2), p.gamma(1, 1, 2)
        cuts = np.hstack([first - np.inf, first, first + gaps.cumsum(axis=1), first + np.inf])
        eta = b @ [treated, baseline]
        p.add(log(expit(cuts[:, pain + 1] - eta) - expit(cuts[:, pain] - eta)))
        return {"b": b, "cuts": cuts[:, 1:4]}

    return Case(
        """
        b ~ normal(0, 2, size = 2)
        first ~ normal(-1, 2)
        gaps ~ exponential(1, size = 2)
        cuts = [first, first + gaps[0], first + gaps[0] + gaps[1]]
        for t, x, y in zip(treated, baseline, pain) {
          c = sigmoid(cuts - (b[0] * t + b[1] * x))
          y ~ categorical([c[0], c[1] - c[0], c[2] - c[1], 1 - c[2]])
        }
        return b, cuts
        """,
        sampled(posterior),
        treated=treated,
        baseline=baseline,
        pain=pain,
    )


@model
def commute_mode_choice(rng: Rng) -> Case:
    minutes, fare = rng.integers(10, 60, (80, 3)), np.round(rng.uniform(1, 8, (80, 3)), 1)
    mode = np.argmax([0, -0.5, 0.3] - 0.06 * minutes - 0.3 * fare + rng.gumbel(size=(80, 3)), axis=1)

    def posterior(p: Trace) -> Queries:
        bus, train, time, money = p.normal(0, 2), p.normal(0, 2), p.normal(0, 0.2), p.normal(0, 1)
        utility = [c + time * minutes[:, k] + money * fare[:, k] for k, c in enumerate([0, bus, train])]
        p.add(np.choose(mode, utility) - log(sum(exp(v) for v in utility)))
        return {"bus": bus, "train": train, "time": time, "money": money}

    return Case(
        """
        bus ~ normal(0, 2)
        train ~ normal(0, 2)
        time ~ normal(0, 0.2)
        money ~ normal(0, 1)
        for i in range(len(mode)) {
          mode[i] ~ categorical(softmax([0, bus, train] + time * minutes[i] + money * fare[i]))
        }
        return bus, train, time, money
        """,
        sampled(posterior),
        minutes=minutes,
        fare=fare,
        mode=mode,
    )


@model
def donations_tobit(rng: Rng) -> Case:
    income, member = noisy(rng, 0, 1, 60), coins(rng, 0.4, 60)
    gift = np.maximum(0, noisy(rng, 5 + 20 * income + 15 * member, 25))

    def posterior(p: Trace) -> Queries:
        b, sigma = p.normal(0, 50, 3), p.half_normal(50)
        mu = b @ [np.ones(60), income, member]
        p.add(log_normal(gift[gift > 0], mu[:, gift > 0], sigma))
        p.add(special.log_ndtr(-mu[:, gift == 0] / sigma))
        return {"b": b, "sigma": sigma}

    return Case(
        """
        b ~ normal(0, 50, size = 3)
        sigma ~ half_normal(50)
        for x, m, y in zip(income, member, gift) {
          observe(max(0, normal(b[0] + b[1] * x + b[2] * m, sigma)), y)
        }
        return b, sigma
        """,
        sampled(posterior),
        income=income,
        member=member,
        gift=gift,
    )


@model
def survival_trial(rng: Rng) -> Case:
    arm, age, stage = coins(rng, 0.5, 90), noisy(rng, 0, 1, 90), coins(rng, 0.4, 90)
    death = (rng.exponential(size=90) / exp(-4 - 0.6 * arm + 0.3 * age + 0.7 * stage)) ** (1 / 1.3)
    follow_up = rng.uniform(12, 48, 90)
    months, died = np.round(np.minimum(death, follow_up) + 0.1, 1), (death < follow_up).astype(int)

    def posterior(p: Trace) -> Queries:
        a, b, k = p.normal(-4, 2), p.normal(0, 1, 3), p.lognormal(0, 0.5)
        log_cumulative = a + b @ [arm, age, stage] + k * log(months)
        p.add(died * (log(k) + log_cumulative) - exp(log_cumulative))
        return {"a": a, "b": b, "k": k, "hazard_ratio": exp(b[:, 0])}

    return Case(
        """
        a ~ normal(-4, 2)
        b ~ normal(0, 1, size = 3)
        k ~ lognormal(0, 0.5)
        for i in range(len(months)) {
          eta = a + b[0] * arm[i] + b[1] * age[i] + b[2] * stage[i]
          if died[i] == 1 {
            months[i] ~ weibull(k, exp(-eta / k))
          } else {
            factor(-exp(eta) * months[i] ^ k)
          }
        }
        return a, b, k, hazard_ratio = exp(b[0])
        """,
        sampled(posterior),
        arm=arm,
        age=age,
        stage=stage,
        months=months,
        died=died,
    )


@model
def braking_distance_spread(rng: Rng) -> Case:
    speed = np.round(rng.uniform(2, 12, 50), 1)
    metres = noisy(rng, 2 * speed + 0.5 * speed**2, exp(0.2 * speed))

    def posterior(p: Trace) -> Queries:
        c, d = p.normal(0, 2), p.normal(0, 0.5)
        b = p.linear(metres, exp(c + d * speed), (np.vander(speed, 3, increasing=True), 5))
        return {"b": b, "c": c, "d": d}

    return Case(
        """
        b ~ normal(0, 5, size = 3)
        c ~ normal(0, 2)
        d ~ normal(0, 0.5)
        metres ~ normal(b[0] + b[1] * speed + b[2] * speed ^ 2, exp(c + d * speed))
        return b, c, d
        """,
        sampled(posterior),
        speed=speed,
        metres=metres,
    )


@model
def variety_trial_anova(rng: Rng) -> Case:
    variety, block = np.repeat(np.arange(6), 4), np.tile(np.arange(4), 6)
    tonnes = noisy(rng, 6 + rng.normal(0, 0.7, 6)[variety] + rng.normal(0, 0.4, 4)[block], 0.35)

    def posterior(p: Trace) -> Queries:
        sigma = p.gamma(1, 1)
        c = p.linear(tonnes, sigma, (np.ones(24), 10), (indicators(variety), 1), (indicators(block), 1))
        return {"mu": c[0:1], "v": c[1:7], "b": c[7:], "sigma": sigma}

    return Case(
        """
        mu ~ normal(0, 10)
        v ~ normal(0, 1, size = 6)
        b ~ normal(0, 1, size = 4)
        sigma ~ exponential(1)
        tonnes ~ normal(mu + v[variety] + b[block], sigma)
        return mu, v, b, sigma
        """,
        sampled(posterior),
        variety=variety,
        block=block,
        tonnes=tonnes,
    )


@model
def seasonal_co2(rng: Rng) -> Case:
    t = np.arange(96) / 12
    waves = np.column_stack([f(2 * np.pi * k * t) for k in (1, 2) for f in (np.sin, np.cos)])
    ppm = noisy(rng, 400 + 2.3 * t + waves @ [2.8, -0.6, -0.7, 0.4], 0.35)

    def posterior(p: Trace) -> Queries:
        sigma = np.sqrt(1 / p.gamma(2, 0.5))
        c = p.linear(ppm, sigma, (np.ones(96), 1000), (t, 10), (waves, 5))
        return {"start": c[0:1], "trend": c[1:2], "s": c[2:], "sigma": sigma}

    return Case(
        """
        start ~ normal(0, 1000)
        trend ~ normal(0, 10)
        s ~ normal(0, 5, size = 4)
        variance ~ inverse_gamma(2, 0.5)
        w = 2 * pi * t
        season = s[0] * sin(w) + s[1] * cos(w) + s[2] * sin(2 * w) + s[3] * cos(2 * w)
        ppm ~ normal(start + trend * t + season, sqrt(variance))
        return start, trend, s, sigma = sqrt(variance)
        """,
        sampled(posterior),
        t=t,
        ppm=ppm,
    )


@model
def elisa_standard_curve(rng: Rng) -> Case:
    conc = np.repeat([0.1, 0.3, 1, 3, 10, 30, 100, 300], 3)
    od = noisy(rng, 0.1 + 2.1 / (1 + (8 / conc) ** 1.1), 0.05)

    def posterior(p: Trace) -> Queries:
        bottom, top, ec50 = p.normal(0, 0.5), p.normal(2, 1), p.lognormal(2, 2)
        hill, sigma = p.lognormal(0, 0.5), p.half_normal(0.2)
        p.add(log_normal(od, bottom + (top - bottom) / (1 + (ec50 / conc) ** hill), sigma))
        return {"bottom": bottom, "top": top, "ec50": ec50, "hill": hill, "sigma": sigma}

    return Case(
        """
        bottom ~ normal(0, 0.5)
        top ~ normal(2, 1)
        ec50 ~ lognormal(2, 2)
        hill ~ lognormal(0, 0.5)
        sigma ~ half_normal(0.2)
        od ~ normal(bottom + (top - bottom) / (1 + (ec50 / conc) ^ hill), sigma)
        return bottom, top, ec50, hill, sigma
        """,
        sampled(posterior),
        conc=conc,
        od=od,
    )


@model
def oral_dose_kinetics(rng: Rng) -> Case:
    hour = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24])
    conc = np.round(10.7 * (exp(-0.09 * hour) - exp(-1.4 * hour)) * rng.lognormal(0, 0.1, 12), 2)

    def posterior(p: Trace) -> Queries:
        ka, clearance, volume = p.lognormal(0.3, 0.5), p.lognormal(1, 0.5), p.lognormal(3.5, 0.5)
        sigma, ke = p.half_normal(0.3), clearance / volume
        p.add(
            log_normal(
                log(conc), log(320 / volume * ka / (ka - ke) * (exp(-ke * hour) - exp(-ka * hour))), sigma
            )
        )
        return {"ka": ka, "clearance": clearance, "volume": volume, "sigma": sigma, "half_life": log(2) / ke}

    return Case(
        """
        ka ~ lognormal(0.3, 0.5)
        clearance ~ lognormal(1, 0.5)
        volume ~ lognormal(3.5, 0.5)
        sigma ~ half_normal(0.3)
        ke = clearance / volume
        conc ~ lognormal(log(320 / volume * ka / (ka - ke) * (exp(-ke * hour) - exp(-ka * hour))), sigma)
        return ka, clearance, volume, sigma, half_life = log(2) / ke
        """,
        sampled(posterior),
        hour=hour,
        conc=conc,
    )


@model
def league_strengths(rng: Rng) -> Case:
    home, away = np.array(list(itertools.permutations(range(8), 2))).T
    ability = rng.normal(0, 0.8, 8)
    won = coins(rng, expit(0.3 + ability[home] - ability[away]))

    def posterior(p: Trace) -> Queries:
        skill, advantage = p.normal(0, 1, 8), p.normal(0, 0.5)
        p.add(log_logistic(won, 1, advantage + skill[:, home] - skill[:, away]))
        return {"skill": skill, "advantage": advantage}

    return Case(
        """
        skill ~ normal(0, 1, size = 8)
        advantage ~ normal(0, 0.5)
        won ~ flip(sigmoid(advantage + skill[home] - skill[away]))
        return skill, advantage
        """,
        sampled(posterior),
        home=home,
        away=away,
        won=won,
    )


@model
def biomarker_lasso(rng: Rng) -> Case:
    X = noisy(rng, rng.normal(0, 0.6, (50, 1)), 0.8, (50, 8))
    y = noisy(rng, X @ [1.2, 0, 0, -0.7, 0, 0, 0.3, 0], 1)

    def posterior(p: Trace) -> Queries:
        b, sigma = p.flat(8), p.half_normal(2)
        p.add(-np.abs(b) / 0.5)
        p.add(log_normal(y, b @ X.T, sigma))
        return {"b": b, "sigma": sigma}

    return Case(
        """
        b ~ laplace(0, 0.5, size = 8)
        sigma ~ half_normal(2)
        y ~ normal(X @ b, sigma)
        return b, sigma
        """,
        sampled(posterior),
        X=X,
        y=y,
    )


@model
def delivery_time_median(rng: Rng) -> Case:
    km, stops = np.round(rng.uniform(1, 20, 55), 1), rng.integers(0, 6, 55)
    minutes = np.round(8 + 2.2 * km + 3 * stops + rng.laplace(0, 3, 55), 1)

    def posterior(p: Trace) -> Queries:
        b, scale = p.normal(0, 10, 3), p.gamma(1, 0.2)
        p.add(-np.abs(minutes - b @ [np.ones(55), km, stops]) / scale - log(scale))
        return {"b": b, "scale": scale}

    return Case(
        """
        b ~ normal(0, 10, size = 3)
        scale ~ exponential(0.2)
        minutes ~ laplace(b[0] + b[1] * km + b[2] * stops, scale)
        return b, scale
        """,
        sampled(posterior),
        km=km,
        stops=stops,
        minutes=minutes,
    )


@model
def spectral_line(rng: Rng) -> Case:
    nm = np.round(np.linspace(650, 662, 49), 2)
    photons = rng.poisson(20 + 45 * exp(-0.5 * ((nm - 656.3) / 0.7) ** 2))

    def posterior(p: Trace) -> Queries:
        floor, height, centre, width = (
            p.gamma(2, 0.1),
            p.gamma(1, 0.02),
            p.uniform(652, 660),
            p.lognormal(0, 0.7),
        )
        p.add(log_poisson(photons, floor + height * exp(-0.5 * ((nm - centre) / width) ** 2)))
        return {
            "continuum": floor,
            "centre": centre,
            "width": width,
            "flux": height * width * sqrt(2 * np.pi),
        }

    return Case(
        """
        continuum ~ gamma(2, 0.1)
        height ~ exponential(0.02)
        centre ~ uniform(652, 660)
        width ~ lognormal(0, 0.7)
        photons ~ poisson(continuum + height * exp(-0.5 * ((nm - centre) / width) ^ 2))
        return continuum, centre, width, flux = height * width * sqrt(2 * pi)
        """,
        sampled(posterior),
        nm=nm,
        photons=photons,
    )


@model
def heating_balance_point(rng: Rng) -> Case:
    celsius = np.round(rng.uniform(-5, 28, 52), 1)
    kwh = noisy(rng, 12 + 2.4 * np.maximum(0, 15.5 - celsius), 4)

    def posterior(p: Trace) -> Queries:
        base, slope, balance, sigma = p.normal(10, 10), p.half_normal(5), p.uniform(5, 25), p.half_normal(10)
        p.add(log_normal(kwh, base + slope * np.maximum(0, balance - celsius), sigma))
        return {"base": base, "slope": slope, "balance": balance, "sigma": sigma}

    return Case(
        """
        base ~ normal(10, 10)
        slope ~ half_normal(5)
        balance ~ uniform(5, 25)
        sigma ~ half_normal(10)
        for c, y in zip(celsius, kwh) { y ~ normal(base + slope * max(0, balance - c), sigma) }
        return base, slope, balance, sigma
        """,
        sampled(posterior),
        celsius=celsius,
        kwh=kwh,
    )


@model
def stress_mediation(rng: Rng) -> Case:
    treated = coins(rng, 0.5, 80)
    sleep = noisy(rng, 0.7 * treated, 1)
    stress = noisy(rng, 0.3 - 0.2 * treated - 0.5 * sleep, 0.8)

    def posterior(p: Trace) -> Queries:
        a, b, s = p.normal(0, 2, 2), p.normal(0, 2, 3), p.gamma(1, 1, 2)
        p.add(log_normal(sleep, a @ [np.ones(80), treated], s[:, :1]))
        p.add(log_normal(stress, b @ [np.ones(80), treated, sleep], s[:, 1:]))
        return {"direct": b[:, 1], "indirect": a[:, 1] * b[:, 2], "s": s}

    return Case(
        """
        a ~ normal(0, 2, size = 2)
        b ~ normal(0, 2, size = 3)
        s ~ exponential(1, size = 2)
        sleep ~ normal(a[0] + a[1] * treated, s[0])
        stress ~ normal(b[0] + b[1] * treated + b[2] * sleep, s[1])
        return direct = b[1], indirect = a[1] * b[2], s
        """,
        sampled(posterior),
        treated=treated,
        sleep=sleep,
        stress=stress,
    )


@model
def garch_volatility(rng: Rng) -> Case:
    r, level = np.zeros(150), 1.0
    for t in range(150):
        r[t] = noisy(rng, 0.05, sqrt(level))
        level = 0.2 + 0.25 * (r[t] - 0.05) ** 2 + 0.55 * level

    def posterior(p: Trace) -> Queries:
        mu, omega, alpha, share = p.normal(0, 1), p.half_normal(1), p.beta(2, 5), p.beta(3, 2)
        carry, variance = (1 - alpha) * share, np.ones_like(mu)
        for x in r:
            p.add(log_normal(x, mu, sqrt(variance)))
            variance = omega + alpha * (x - mu) ** 2 + carry * variance
        return {"mu": mu, "omega": omega, "alpha": alpha, "carry": carry, "tomorrow": sqrt(variance)}

    return Case(
        """
        mu ~ normal(0, 1)
        omega ~ half_normal(1)
        alpha ~ beta(2, 5)
        carry = (1 - alpha) * beta(3, 2)
        variance = 1.0
        for x in r {
          x ~ normal(mu, sqrt(variance))
          variance = omega + alpha * (x - mu) ^ 2 + carry * variance
        }
        return mu, omega, alpha, carry, tomorrow = sqrt(variance)
        """,
        sampled(posterior),
        r=r,
    )


@model
def drifting_sensor_gp(rng: Rng) -> Case:
    day = np.sort(np.round(rng.uniform(0, 10, 14), 2))
    drift = noisy(rng, 1 + np.sin(0.9 * day), 0.2)

    def posterior(p: Trace) -> Queries:
        mu, amplitude, length, noise = (
            p.normal(0, 2),
            p.half_normal(2),
            p.lognormal(0.5, 0.5),
            p.lognormal(-1.5, 0.5),
        )
        kernel = amplitude[..., None] ** 2 * exp(-0.5 * ((day[:, None] - day) / length[..., None]) ** 2)
        covariance = kernel + noise[..., None] ** 2 * np.eye(14)
        p.add(-0.5 * np.linalg.slogdet(covariance)[1])
        p.add(-0.5 * (drift - mu) * np.linalg.solve(covariance, (drift - mu)[..., None])[..., 0])
        return {"mu": mu, "amplitude": amplitude, "length": length, "noise": noise}

    return Case(
        """
        mu ~ normal(0, 2)
        amplitude ~ half_normal(2)
        length ~ lognormal(0.5, 0.5)
        noise ~ lognormal(-1.5, 0.5)
        n = len(day)
        fun kernel(i, j) {
          smooth = amplitude ^ 2 * exp(-0.5 * ((day[i] - day[j]) / length) ^ 2)
          return smooth + (if i == j then noise ^ 2 else 0)
        }
        covariance = [[kernel(i, j) for j in range(n)] for i in range(n)]
        drift ~ multivariate_normal([mu for i in range(n)], covariance)
        return mu, amplitude, length, noise
        """,
        sampled(posterior),
        day=day,
        drift=drift,
    )
