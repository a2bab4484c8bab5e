"""Measures Skerry beside memcached. docs/performance.md gives the method."""
