"""The tame gain."""
