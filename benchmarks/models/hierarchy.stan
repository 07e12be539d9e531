data { int n; vector[n] y; vector[n] se; }
parameters { real mu; real<lower=0, upper=10> tau; vector[n] z; }
model {
  mu ~ normal(0, 5);
  z ~ std_normal();
  y ~ normal(mu + tau * z, se);
}
