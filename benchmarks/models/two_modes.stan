data { int n; vector[n] y; }
parameters { real major; real minor; }
model {
  major ~ normal(0, 6);
  minor ~ normal(0, 6);
  for (i in 1:n) target += log_mix(0.6, normal_lpdf(y[i] | major, 1), normal_lpdf(y[i] | minor, 1));
}
