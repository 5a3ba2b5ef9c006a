"""The methods that the papers compare with, under the same driver and certificate."""
