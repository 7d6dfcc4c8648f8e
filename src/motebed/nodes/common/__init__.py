"""Parts that the roles of several protocols share."""
