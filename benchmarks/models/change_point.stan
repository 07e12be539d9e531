data { int n; array[n] int<lower=0> y; }
transformed data {
  vector[n] time = linspaced_vector(n, 0, n - 1);
  vector[n] before = cumulative_sum(to_vector(y)) - to_vector(y);
}
parameters { real<lower=0> early; real<lower=0> late; }
model {
  early ~ exponential(0.5);
  late ~ exponential(0.5);
  // The time of the change is summed out, in time linear in n.
  target += sum(y) * log(late) - n * late + log_sum_exp(before * log(early / late) - time * (early - late));
}
