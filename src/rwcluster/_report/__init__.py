"""Saying and showing what the clusters are: profiles, pictures and the HTML page."""
