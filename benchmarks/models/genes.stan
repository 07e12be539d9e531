data { int genes; int n; vector[n] y; }
parameters { vector<lower=0, upper=1>[genes] frequency; }
model {
  frequency ~ beta(1, genes);
  target += log_mix(prod(1 - frequency), normal_lpdf(y | 9, 2), normal_lpdf(y | 12, 2));
}
generated quantities {
  real first = frequency[1];
  real affected = inv_logit(normal_lpdf(y | 12, 2) - normal_lpdf(y | 9, 2) - logit(prod(1 - frequency)));
}
