"""The Dice-style core language."""
