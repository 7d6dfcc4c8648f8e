"""Provides the Docker daemon, the images and the containers of a run."""
