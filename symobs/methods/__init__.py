"""Design methods: a system and poles go in; a gain, steps and conditions come out."""
