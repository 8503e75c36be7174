"""The `motion` model of the extended filter: a thing that moves along one to three axes."""
