"""The pricing methods. Each declares what it supports, and none imports another."""
