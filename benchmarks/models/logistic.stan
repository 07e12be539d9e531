data { int n; vector[n] x; array[n] int<lower=0, upper=1> y; }
parameters { real intercept; real slope; }
model {
  intercept ~ normal(0, 2.5);
  slope ~ normal(0, 2.5);
  y ~ bernoulli_logit(intercept + slope * x);
}
