"""The methods for baskets. Each declares what it declines, and none imports another."""
