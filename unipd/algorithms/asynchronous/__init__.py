"""The methods with a parameter server, whose workers never wait for each other."""
