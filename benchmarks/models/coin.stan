data { int n; array[n] int<lower=0, upper=1> y; }
parameters { real<lower=0, upper=1> p; }
model {
  p ~ beta(2, 3);
  y ~ bernoulli(p);
}
