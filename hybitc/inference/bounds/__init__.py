"""`--certify`: two counts of one program, with each cell's least and greatest weight, bracket the truth."""
