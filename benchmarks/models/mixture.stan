data { int n; vector[n] y; }
parameters {
  real<lower=0, upper=1> share;
  real<lower=-6, upper=0> low;
  real<lower=0, upper=6> high;
}
model {
  share ~ beta(2, 2);
  for (i in 1:n) target += log_mix(share, normal_lpdf(y[i] | high, 1), normal_lpdf(y[i] | low, 1));
}
