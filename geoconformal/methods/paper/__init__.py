"""The three full conformal methods of Mao, Martin and Reich."""
