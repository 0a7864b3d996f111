"""Commands' work from one sample file to another, with no daemon."""
