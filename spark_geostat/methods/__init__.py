"""The methods: kriging, simulation, Markov chains, and their validation."""
