"""The scores expected by chance: exact in our game, and estimated from lotteries elsewhere."""
