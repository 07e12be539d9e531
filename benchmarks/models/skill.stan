data { int n; vector[3] prior; array[n] int winner; array[n] int loser; }
parameters { vector[3] skill; }
model {
  skill ~ normal(prior, 1);
  for (i in 1:n) target += normal_lcdf(skill[winner[i] + 1] - skill[loser[i] + 1] | 0, sqrt2());
}
generated quantities { real first = skill[1]; real second = skill[2]; real third = skill[3]; }
