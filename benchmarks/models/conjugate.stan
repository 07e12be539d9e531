data { int n; vector[n] y; }
parameters { real mu; }
model {
  mu ~ normal(0, 5);
  y ~ normal(mu, 2);
}
