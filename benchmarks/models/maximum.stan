data { real reading; }
parameters { real a; real b; }
transformed parameters { real larger = fmax(a, b); }
model {
  a ~ normal(0, 1);
  b ~ normal(0.5, 2);
  reading ~ normal(larger, 1);
}
