"""The tables of the devices that a site may have, with one module for each kind."""
